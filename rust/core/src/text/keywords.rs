//! Cuts a text into the terms of a keyword search. A term is the hash of the `str` that spells it.
//!
//! Whatever changes the terms of any text must change [`VERSION`], by which stored ones are made anew.

use std::borrow::Cow;

use foldhash::HashMap;
use frostem::{Algorithm, Stemmer};

use super::normalize::{fold, without_accents};
use super::words::{Class, classify, is_ideograph};
use super::{Token, UNICODE_VERSION};
use crate::runtime::{Result, input};

/// That of the rules in this file, and that of the stemmers, which the manifest pins.
const VERSION: (u32, &str) = (1, "3.20261223.1");
/// The signs that join words into an identifier, from the tightest to the loosest. Each level counts
/// as a whole, so `v2.3.1` is found in `app-v2.3.1`.
const JOINERS: [&[u8]; 4] = [b"_", b".", b"-", b"/:@\\"];
/// No longer word is stemmed or remembered.
const LONGEST_WORD: usize = 96;
const MOST_REMEMBERED: usize = 1 << 17;

pub struct Tokenizer {
    stemmer: Option<Stemmer>,
    folded: Vec<u8>,
    /// The terms of the words that took long, by the hashes of those. They are equal if there is one.
    known: HashMap<u64, [u64; 2]>,
}

/// One text under way.
struct Cutter<'a> {
    text: &'a [u8],
    stemmer: Option<Stemmer>,
    known: &'a mut HashMap<u64, [u64; 2]>,
    terms: &'a mut Vec<u64>,
    is_query: bool,
    /// How many of the terms only stand in for others, and add nothing to the length.
    variants: usize,
}

impl Tokenizer {
    pub fn new(language: Option<&str>) -> Result<Self> {
        let stemmer = language.map(algorithm).transpose()?.map(Stemmer::new);
        Ok(Self { stemmer, folded: Vec::new(), known: HashMap::default() })
    }

    /// The usual name of a `language`, which may be given by its code.
    pub fn name_of(language: &str) -> Result<&'static str> {
        algorithm(language).map(Algorithm::name)
    }

    pub fn version(language: Option<&str>) -> String {
        let stemmer = language.map(|_| format!(", frostem {}", VERSION.1)).unwrap_or_default();
        format!("{}, Unicode {UNICODE_VERSION}{stemmer}", VERSION.0)
    }

    /// Adds the `terms` of a stored text, and returns its length.
    pub fn of_text(&mut self, text: &[u8], terms: &mut Vec<u64>) -> usize {
        self.cut(text, false, terms)
    }

    pub fn of_query(&mut self, text: &[u8]) -> Vec<u64> {
        let mut terms = Vec::new();
        self.cut(text, true, &mut terms);
        terms
    }

    fn cut(&mut self, text: &[u8], is_query: bool, terms: &mut Vec<u64>) -> usize {
        let (Self { stemmer, folded, known }, before) = (self, terms.len());
        fold(text, true, folded);
        let mut cutter =
            Cutter { text: folded, stemmer: *stemmer, known, terms, is_query, variants: 0 };
        let mut at = 0;
        while at < cutter.text.len() {
            at = match cutter.class_at(at) {
                (Class::Gap, len) => at + len,
                (Class::Letter, _) => cutter.identifier(at),
                (Class::Word, _) => cutter.pairs(at),
            };
        }
        cutter.terms.len() - before - cutter.variants
    }
}

fn algorithm(language: &str) -> Result<Algorithm> {
    Algorithm::from_name(language).map_err(|_| {
        let names: Vec<_> = Algorithm::all().iter().map(|it| it.name()).collect();
        input!("language must be None or one of {}, not {language:?}", names.join(", "))
    })
}

impl Cutter<'_> {
    #[inline(always)]
    fn class_at(&self, at: usize) -> (Class, usize) {
        match self.text.get(at) {
            Some(byte) if byte.is_ascii_alphanumeric() => (Class::Letter, 1),
            Some(0x80..) => classify(&self.text[at..], true),
            _ => (Class::Gap, 1),
        }
    }

    /// Adds a word, and all that is joined to it. Returns where that ends.
    #[inline(always)]
    fn identifier(&mut self, mut start: usize) -> usize {
        let (mut starts, mut is_joined) = ([start; JOINERS.len()], [false; JOINERS.len()]);
        loop {
            let mut end = start;
            while let (Class::Letter, len) = self.class_at(end) {
                end += len;
            }
            self.add(&self.text[start..end], self.stemmer);
            if self.text.get(end) == Some(&b' ') && starts.last() == Some(&start) {
                return end;
            }
            let signs = self.signs_at(end);
            (end, is_joined[0]) = (end + signs, is_joined[0] || signs > 0);
            let (level, next) = self.joiner_at(end).unwrap_or((JOINERS.len(), end));
            for (start, is_joined) in starts.iter_mut().zip(&mut is_joined).take(level) {
                if std::mem::take(is_joined) {
                    self.add(&self.text[*start..end], None);
                }
                *start = next;
            }
            let Some(is_joined) = is_joined.get_mut(level) else { return end };
            (*is_joined, start) = (true, next);
        }
    }

    /// The length of the signs that end a name such as `C++` or `F#`.
    fn signs_at(&self, at: usize) -> usize {
        match &self.text[at..] {
            [b'+', b'+', ..] => 2,
            [b'+' | b'#', ..] => usize::from(self.class_at(at + 1).0 != Class::Letter),
            _ => 0,
        }
    }

    /// Its level, and where the next word begins.
    fn joiner_at(&self, at: usize) -> Option<(usize, usize)> {
        let sign = self.text.get(at)?;
        let level = JOINERS.iter().position(|signs| signs.contains(sign))?;
        // `a__b` and `a::b` are names, but `a--b` and `a..b` are prose.
        let is_double = b"_:".contains(sign) && self.text.get(at + 1) == Some(sign);
        let next = at + 1 + usize::from(is_double);
        (self.class_at(next).0 == Class::Letter).then_some((level, next))
    }

    /// Adds each two neighbours in a run of characters without spaces, and returns where it ends.
    /// Many Chinese words have one character, so a stored text has each ideograph too.
    fn pairs(&mut self, first: usize) -> usize {
        let (text, mut start, mut before) = (self.text, first, None);
        while let (Class::Word, len) = self.class_at(start) {
            let end = start + len;
            self.terms.extend(before.map(|before| hash(&text[before..end])));
            if start == first && self.class_at(end).0 != Class::Word {
                self.terms.push(hash(&text[start..end]));
            } else if !self.is_query && is_ideograph(&text[start..end]) {
                self.terms.push(hash(&text[start..end]));
                self.variants += 1;
            }
            (before, start) = (Some(start), end);
        }
        start
    }

    #[inline(always)]
    fn add(&mut self, word: &[u8], stemmer: Option<Stemmer>) {
        let (own, stemmer) = (hash(word), stemmer.filter(|_| word.len() <= LONGEST_WORD));
        if stemmer.is_none() && word.is_ascii() {
            return self.terms.push(own);
        }
        if self.known.len() >= MOST_REMEMBERED {
            self.known.clear();
        }
        let [term, variant] = *self.known.entry(own).or_insert_with(|| terms_of(word, stemmer));
        self.terms.push(term);
        if variant != term {
            self.terms.push(variant);
            self.variants += 1;
        }
    }
}

/// A stemmer's rules lean on accents, which a query may lack. So a word is stemmed both ways.
#[cold]
fn terms_of(word: &[u8], stemmer: Option<Stemmer>) -> [u64; 2] {
    let word = String::from_utf8_lossy(word);
    let is_plain = !word.contains(|it: char| it.is_ascii_digit());
    let term = |word: &str| {
        let stem = stemmer.filter(|_| is_plain).map_or(Cow::Borrowed(word), |it| it.stem(word));
        hash(without_accents(&stem).as_bytes())
    };
    match without_accents(&word) {
        bare if bare == word => [term(&word); 2],
        bare => [term(&bare), term(&word)],
    }
}

#[inline(always)]
fn hash(term: &[u8]) -> u64 {
    Token::Str(term).hash()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(language: Option<&str>, text: &str, expected: &str) {
        let terms = Tokenizer::new(language).unwrap().of_query(text.as_bytes());
        let expected: Vec<_> = expected.split_whitespace().map(|it| hash(it.as_bytes())).collect();
        assert_eq!(terms, expected, "{text}");
    }

    #[test]
    fn an_identifier_counts_as_a_whole_and_by_its_parts() {
        for (text, expected) in [
            ("Error 0x80070057.", "error 0x80070057"),
            ("C++17, C# or a+b", "c c++ 17 c c# or a b"),
            ("C/C++ ", "c c c++ c/c++"),
            ("app-v2.3.1 x", "app v2 3 1 v2.3.1 app-v2.3.1 x"),
            ("index.max_pairs", "index max pairs max_pairs index.max_pairs"),
            ("std::vector __init__", "std vector std::vector init"),
            ("wait...no--yes", "wait no yes"),
        ] {
            check(None, text, expected);
        }
    }

    #[test]
    fn case_and_accents_are_folded_but_letters_stay() {
        check(
            None,
            "CAFÉ cafe\u{301} Straße ŁÓDŹ İzmir ｗｉｄｅ",
            "cafe cafe strasse lodz izmir wide",
        );
        check(None, "Ёлка мой Οδός हिंदी", "елка мой οδοσ हिंदी");
        check(Some("french"), "mangées", "mange mang");
    }

    #[test]
    fn scripts_without_spaces_give_pairs() {
        check(None, "北京大学 猫 iPhone手机", "北京 京大 大学 猫 iphone 手机");
        let (mut tokenizer, mut terms) = (Tokenizer::new(None).unwrap(), Vec::new());
        assert_eq!(tokenizer.of_text("小猫咪".as_bytes(), &mut terms), 2);
        assert!(terms.contains(&hash("猫".as_bytes())));
    }

    #[test]
    fn the_version_names_the_pinned_stemmers() {
        let pin = format!("frostem = \"={}\"", VERSION.1);
        assert!(include_str!("../../Cargo.toml").contains(&pin));
    }
}
