"""Graphs and logs of events, from memory and from files."""

import gzip
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from nearhash import InputError
from nearhash.cascades import Events, Graph

NUMBERS = [(1, 2), (2, 30), (30, 1)]
NAMES = [("Ann Lee", "Zoë"), ("Zoë", "a,b"), ("a,b", "Ann Lee")]


def edges(graph):
    return sorted(zip(*(it.tolist() for it in graph.edges()), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return save


def test_from_memory():
    assert edges(Graph.from_edges([30, 1, 2, 2, 2], np.array([1.0, 2, 30, 30, 2]))) == NUMBERS
    assert edges(Graph.from_edges(*map(pd.Series, zip(*NAMES, strict=True)))) == NAMES
    assert edges(Graph.from_edges([2**70, -5], [-5, 2**63])) == [(-5, 2**63), (2**70, -5)]
    assert edges(Graph.from_edges([2**62], [-(2**62)])) == [(2**62, -(2**62))]
    mixed = Graph.from_edges([1], ["1"], nodes={(0, 0)})
    assert (mixed.nodes.tolist(), (0, 0) in mixed, [] in mixed) == ([1, "1", (0, 0)], True, False)
    matrix = sparse.coo_array(([1, 0.5, -2, 0], ([1, 2, 30, 4], [2, 30, 1, 5])), (40, 40))
    assert (edges(graph := Graph.from_sparse(matrix)), len(graph)) == (NUMBERS, 40)
    for peer in (nx.grid_2d_graph(3, 3), nx.MultiDiGraph(NUMBERS * 2), nx.empty_graph(4)):
        graph = Graph.from_networkx(peer)
        assert edges(graph) == sorted(nx.DiGraph(peer).edges)
        assert graph.nodes.tolist() == sorted(peer)


@pytest.mark.parametrize(
    "content",
    [
        "# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n2\t30\n\n# more\n30 1",
        "% a, b\r\n1 2 1 1200\r\n 2  30 1 1300\r\n#7 8\r\n30 1\r\n",
        "1 2 {}\n2 30 {'a': 1, 'b': 2}\n30 1 # back\n",
        "sep=;\n1;2;0,5\n2;30;0,5\n30;1;1,5\n",
        "Votes, 2008\n\nId,Target,Source\n7,2,1\n8,30,2\n,,\nId,Target,Source\n9,1,30\n",
        'voter,candidate\r"1", "2"\r2,30,\r30,1\r',
        "from|to\n1|2\n2|30\n30|1\n".encode("utf-16"),
        ",u,v\n0,1,2.0\n1,2,3e+01\n2,30,1\n",
        ",0,1\n0,1,2\n1,2,30\n2,30,1\n",
        "friend,source\n2,1\n30,2\n1,30\n",
        "1,2,a;b\n2,30,c;d\n30,1,e;f\n",
        "1 2\t1\t0,5\n2 30\t1\t0,5\n30 1\t1\t0,5\n",
        gzip.compress(b"\xef\xbb\xbf1,2\n2,30\n30,1\n", mtime=0),
    ],
)
def test_files_of_numbers(content, saved):
    assert edges(Graph.read(saved(content))) == NUMBERS
    assert edges(Graph.read(saved(content), reverse=True)) == sorted(it[::-1] for it in NUMBERS)


def test_files_of_names(saved):
    for content in (
        'source,target\nAnn Lee,Zoë\nZoë,"a,b"\n"a,b",Ann Lee\n',
        "Ann Lee\tZoë\nZoë\ta,b\na,b\tAnn Lee\n",
        '"Ann Lee" Zoë\nZoë "a,b"\n"a,b" "Ann Lee"\n',
        "who;whom;times\nAnn Lee;Zoë;1\nZoë;a,b;2\na,b;Ann Lee;3\n",
    ):
        assert edges(Graph.read(saved(content))) == NAMES
    assert edges(Graph.read(saved("from,to\n#a,#b\n# no\n"))) == [("#a", "#b")]
    assert edges(Graph.read(saved("007 7\n7 x\n"))) == [("007", "7"), ("7", "x")]
    assert edges(Graph.read(saved("x y\na b\n"), header=True)) == [("a", "b")]
    assert edges(Graph.read(saved("from to\n"), header=False)) == [("from", "to")]
    with pytest.warns(UserWarning, match="read as cp1252; encoding= overrides"):
        assert edges(Graph.read(saved("Zoë René\n".encode("cp1252")))) == [("Zoë", "René")]


def test_what_the_user_says_about_a_file_counts(saved):
    for content, hints in [
        ("t:b:a\nx:2:1\nx:30:2\nx:1:30\n", {"delimiter": ":", "columns": ("a", "b")}),
        ('"from" "to"\n"1" 1 2\n"2" 2 30\n"3" 30 1\n', {"columns": [1, 2]}),
        ("% sym unweighted\n1 2\n2 30\n30 1\n", {"directed": True}),
    ]:
        assert edges(Graph.read(saved(content), **hints)) == NUMBERS
    assert edges(Graph.read(saved("# Undirected graph: x\n1 2\n"))) == [(1, 2), (2, 1)]
    assert edges(Graph.read(saved("1 2\n"), directed=False)) == [(1, 2), (2, 1)]


@pytest.mark.parametrize("last", ["5 6", f"{2**63 - 1} 6", f"{2**63} 6", "five 6"])
def test_a_long_file_is_read_as_networkx_reads_it(last, saved, rng):
    lines = [f"{a} {b}" for a, b in rng.integers(0, 3000, (20_000, 2)) if a != b]
    file = saved("\n".join([*lines, last]))
    kind = str if last.startswith(("f", str(2**63))) else int
    peer = nx.read_edgelist(file, create_using=nx.DiGraph, nodetype=kind)
    assert edges(Graph.read(file)) == sorted(peer.edges)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n" * 9000 + "3\n", "data:9001: an edge needs two names, but this is '3'"),
        ("# c\n1 2\n3 4 5\n", "data:3: the line has 3 fields, where 2 are expected"),
        ("from,to\nNew York,Rome\nLos Angeles\n", "data:3: an edge needs two names"),
        ("a,b\n,c\n", "data:2: an edge needs two names"),
        ('a,b\nc,"d\n', "data:2: a quote is never closed"),
        ("Ann Lee Bo {}\nCy Di Bo {}\n", "data:1: the line has 3 fields"),
        ("1,2\n3,NA\n", "data:2: an edge needs two names"),
        ("n,source,m\n1,2,3\n", "no column is named 'target'"),
        ("target,weight\n1,2\n", "no column is named 'source'"),
        ("% bip unweighted\n1 1\n", "bipartite"),
        ("# nothing\n", "holds no edges"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2\n", "Matrix Market"),
        (b"PK\x03\x04", "a zip archive"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "cut short"),
    ],
    ids=lambda it: str(it)[-20:],
)
def test_malformed_edges(content, message, saved):
    with pytest.raises(InputError, match=message):
        Graph.read(saved(content))


LOG = [
    ("2013-05-19 08:00", "ann", None, "old"),
    ("2013-05-20 09:00", "bo", "ann", "old"),
    ("2013-05-20 10:00", "bo", None, "cats"),
    ("2013-05-20 11:00", "cy", "bo", "cats"),
    ("2013-05-20 12:00", "cy", "bo", "cats"),
    ("2013-05-20 13:00", "di", "eve", None),
    ("2013-05-24 08:00", "ann", "cy", "cats"),
    ("2013-05-24 09:00", "flo", None, "dogs"),
]


def test_a_log_gives_its_graph_and_its_new_cascades(saved):
    table = pd.DataFrame(LOG, columns=["Time", "User", "Reply to", "Hashtag"])
    dated = table.assign(Time=pd.to_datetime(table["Time"]))
    numbered = dated.assign(Time=[it.timestamp() for it in dated["Time"]])
    for events in (
        Events(*zip(*LOG[::-1], strict=True)),
        Events(*(dated[name] for name in dated)),
        Events.read(saved(table.iloc[:, ::-1].to_csv(index=False))),
        Events.read(saved(numbered.to_csv(index=False, header=False, sep="\t"))),
    ):
        assert edges(events.graph()) == [("ann", "bo"), ("bo", "cy"), ("cy", "ann"), ("eve", "di")]
        assert (len(events), len(events.graph()), events.sizes().tolist()) == (8, 6, [3, 1])
        assert events.sizes(warmup=timedelta(0)).tolist() == [3, 1, 2]
        for time in (None, "2013-05-22", datetime(2013, 5, 24, 8), np.datetime64("2013-05-22")):
            early, late = events.split(time)
            assert (early.sizes().tolist(), late.sizes().tolist()) == ([2], [1])
            assert (len(early.graph()), edges(late.graph())) == (5, [("cy", "ann")])


def test_users_that_are_numbers_stay_so_beside_gaps(saved):
    for events in (
        Events([0, 1], [1, 2], np.array([np.nan, 1]), [7, 7]),
        Events([0, 1], [1, 2], list(np.array([np.nan, 1])), [7, 7]),
        Events.read(saved("0,1,,7\n1,2,1.0,7\n")),
        Events.read(saved('"","time","tag","user","parent"\n"1",0,7,1,NA\n"2",1,7,2,1\n')),
        Events.read(saved("2013-05-19,1,,7\n2013-05-20,2,1,7\n")),
    ):
        assert (edges(events.graph()), events.sizes(warmup=0).tolist()) == ([(1, 2)], [2])
        assert events.graph().nodes.dtype == np.int64


def test_bad_input(saved):
    events = Events(*zip(*LOG, strict=True))
    for call, message in [
        (lambda: Graph.from_edges([1, 2], [3]), "2 sources, but 1 targets"),
        (lambda: Graph.from_edges([1, 2], [3, None]), "targets has no name in row 1"),
        (lambda: Graph.from_edges("ab", "cd"), "sources must be a sequence"),
        (lambda: Graph.from_edges([[1]], [2]), "hashable"),
        (lambda: Graph.from_sparse(sparse.eye_array(2, 3)), "square"),
        (lambda: Graph.from_networkx(NUMBERS), "NetworkX"),
        (lambda: Graph.read(saved("1 2"), encoding="nope"), "encoding must be"),
        (lambda: Events([0, "soon"], [1, 2], [1, 2], [1, 2]), "row 1 of times .* not 'soon'"),
        (lambda: Events([0], [1, 2], [1], [1]), "differ in length"),
        (
            lambda: Events.read(saved("time,user,answered,tag\n01/02/2024,a,b,c")),
            "data:2: the time",
        ),
        (lambda: Events.read(saved("1,a,b,c\n2,,b,c")), "data:2: the event has no user"),
        (lambda: Events.read(saved("time,user,tag\n1,a,b")), "no column is named 'answered'"),
        (lambda: Graph.read(saved("a,b\n1,2"), columns=["a", "c"]), "no column is named 'c'"),
        (lambda: events.sizes(warmup=timedelta(9)), "no tag is new"),
        (lambda: events.split("2020-01-01"), "no event from"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
