"""What the user asked of `link`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from ..._common import checks
from ..._files.options import Options
from .. import arguments
from ..arguments import UsageError
from ..conditions import Conditions

METRICS = ("cosine", "l2", "l1", "linf", "hamming", "tanimoto", "edit")


@dataclass(frozen=True)
class Request:
    left: Any
    right: Any
    output: str | None
    k: int
    #: If one was given.
    metric: str | None
    radius: float | None
    is_one_to_one: bool
    conditions: Conditions
    ignores_punctuation: bool
    reading: Options
    right_fields: tuple[str, ...]
    shows_progress: bool

    @classmethod
    def checked(cls, **given: Any) -> Request:
        """From all arguments of `link`."""
        metric = given["metric"] and checks.one_of("metric", given["metric"], METRICS)
        conditions = Conditions.checked(given["same"], given["similar"])
        right_fields = arguments.field_names("right_text_field", given["right_text_field"])
        for_two = {
            "k=": given["k"],
            "one_to_one=True": given["one_to_one"],
            "right_text_field=": right_fields,
        }
        if given["right"] is None and (option := next(filter(for_two.get, for_two), None)):
            raise UsageError(
                f"{option} needs two tables; with one, all pairs that match are listed"
            )
        if metric == "edit" and given["ignore_punctuation"]:
            raise UsageError('ignore_punctuation=True does not go with metric="edit"')
        reading = dataclasses.replace(
            arguments.reading(**given),
            form=arguments.form_of(metric),
            reads_printed_vectors=metric != "edit",
            knows_missing_marks=True,
            required_fields=conditions.fields,
        )
        return cls(
            left=given["left"],
            right=given["right"],
            output=arguments.path_text("output", given["output"]),
            k=1 if given["k"] is None else checks.integer("k", given["k"]),
            metric=metric,
            radius=checks.radius(metric or "cosine", given["radius"], given["threshold"]),
            is_one_to_one=checks.flag("one_to_one", given["one_to_one"]),
            conditions=conditions,
            ignores_punctuation=checks.flag("ignore_punctuation", given["ignore_punctuation"]),
            reading=reading,
            right_fields=right_fields,
            shows_progress=checks.flag("progress", given["progress"]),
        )
