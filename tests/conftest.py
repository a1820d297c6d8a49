import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from nearhash._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

#: Slow cases of tests that have others like them. `make test` leaves them to `make soak`.
REPEATS = [
    r"minhash_is_unbiased\[\w+-100000-polynomial",
    r"minhash_is_unbiased\[(strided|random)-1000-polynomial",
    r"replacing_every_row_ten_times.*-3\]",
    r"replacing_every_row_ten_times.*(hamming.*-10|l2.*-1)\]",
    r"(any_k_and_recall_can_be_asked_for|cannot_support_is_proven)\[(l3|linf|cosine)-",
    r"another_process_gets_identical_answers\[(l1|l1.5|l3|linf|cosine)-",
    r"a_fitted_plan_finds_a_neighbour.*\[0.6-(l1|l1.5|hamming)\]",
    r"add_new_equals_one_item_at_a_time\[0-jaccard",
    r"identical_items_after_others\[hamming",
    r"however_the_rows_are_cut\[(l1|cosine)",
    r"however_the_index_was_filled\[(in_order|half_replaced)",
    r"an_unusual_query.*\[(?!questions-(dot|hamming|short)|(one_row|a_small|unrelated)\w*-l2)",
    r"a_query_into_a_removed_region.*\[(l2|dot|cosine|short)",
    r"a_few_towns_far_apart\[(l2-16|linf)",
    r"denormal_coordinates_still_count\[some",
    r"at_the_radius_is_found_at_the_promised_rate\[(250-|40-l2)",
    r"barely_beats_many_others\[cosine",
    r"queries_unlike_the_data_keep_the_rate\[(l3|linf|cosine)",
    r"no_seed_falls_far_below_the_recall\[(l1-3|cosine)",
    r"six_orders_of_magnitude\[cosine-fitted",
    r"every_width_of_vector.*\[cosine",
    r"killing_a_worker_changes_nothing\[dedup-settle",
    r"\[(l1.5|l3)-cells",
    r"a_grid_search_on_two_processes",
    r"the_command_does_on_parquet",
    r"fuzzing_finds_nothing\[values",
    r"awkward_data_keeps_both_guarantees.*-cosine\]",
    r"(its_survey_says|the_confidence_is_what_is_stated)\[dot",
    r"its_own_effort_in_any_batch\[(cosine|short|dot)",
    r"hold_after_splits_and_removals\[(dot|hamming)",
    r"misses_nothing_after_splits\[(l1|cosine|dot)",
    r"the_confidence_is_what_is_stated\[.* fast",
    r"its_survey_says\[hamming fast",
    r"test_histories\[(l2|l1-fitted|hamming)\]",
    r"another_process_gets_identical_answers\[(jaccard|hamming|dot)-",
    r"a_fitted_plan_finds_a_neighbour.*\[(None-(hamming|l1.5|cosine)|0.6-jaccard)\]",
    r"when_all_are_equally_hard\[(hamming|l1|l1.5)\]",
    r"identical_items_after_others\[l2",
    r"exact_search_equals_brute_force\[(linf|l1)-",
    r"wherever_it_is_killed\[cells",
    r"any_k_and_recall_can_be_asked_for\[l1-",
    r"cannot_support_is_proven\[l1-",
    r"however_the_rows_are_cut\[(jaccard|hamming)",
    r"replacing_every_row_ten_times.*\[l2",
    r"six_orders_of_magnitude\[l1\]",
    r"recovers_the_model.*\[(SIR|MultiSource)",
    r"every_width_of_vector.*\[hamming",
    r"a_textbook_plan_keeps_its_delta\[(cosine|l1)-",
    r"nothing_but_one_text\[covering",
    r"a_few_towns_far_apart\[(l1|cosine)",
    r"add_new_equals_one_item_at_a_time\[300-jaccard",
    r"recall_at_any_radius\[(hamming|l1.5)",
    r"bounds_spare_most_rows.*\[(cosine|dot)",
    r"the_default_without_a_radius\[hamming",
    r"not_fooled_by_copies\[copies",
    r"no_seed_falls_far_below_the_recall\[l1-24",
    r"asking_for_less_costs_no_more\[(cosine|l1)",
    r"crowded_buckets\[4-13",
    r"the_promise_holds_for_seed_after_seed",
    r"filters_through_any_history\[300",
]


def pytest_collection_modifyitems(items):
    for item in items:
        if re.search("|".join(REPEATS), item.name):
            item.add_marker("repeat")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index.nh"


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command in this process, in an empty folder. Returns what it printed, parsed if it
    is JSON, or with `status` given, what it printed on standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments, status=None):
        monkeypatch.setattr("sys.argv", ["nearhash", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capfd.readouterr()
        assert "internal error" not in err
        assert (stopped.value.code or 0) == (status or 0), err
        if status is not None:
            return err
        return json.loads(out) if "--json" in arguments else out

    return run
