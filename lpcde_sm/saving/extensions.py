"""The saved state of optional features: controls, a fitted first stage, and averages."""

from dataclasses import replace

import numpy as np

from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.controls import Controls, Input
from lpcde_sm.data.formulas.expressions import Expression
from lpcde_sm.data.response.support import Support
from lpcde_sm.saving.plain_values import decode_label, encode_label
from lpcde_sm.saving.schema import (
    ALIGNMENT,
    AVERAGE,
    BASIS,
    FEATURES,
    FIRST_STAGE,
    SUPPORT,
    TERM,
    State,
)
from lpcde_sm.weights.alignment.features import Basis, Features
from lpcde_sm.weights.alignment.first_stage import FirstStage
from lpcde_sm.weights.alignment.learner import Learner
from lpcde_sm.weights.alignment.moved_rows import Alignment
from lpcde_sm.weights.balancing.comparison import Comparison
from lpcde_sm.weights.balancing.confounders import Groups
from lpcde_sm.weights.balancing.population import Scope
from lpcde_sm.weights.balancing.tilting import Average, Population


def encode_controls(dataset: Dataset) -> State:
    """Describe a model's controls, and their values."""
    controls = dataset.variables.controls
    layout = (
        dataset.recipe.controls,
        controls.levels,
        controls.terms,
        tuple(map(tuple, controls.inputs)),
    )
    parts = [TERM.encode(part) | {"columns": encode_label(part.columns)} for part in controls.parts]
    described = dict(
        zip(("given", "levels", "terms", "inputs"), map(encode_label, layout), strict=True)
    )
    return described | {"parts": parts, "values": dataset.w}


def with_controls(dataset: Dataset, state: State) -> Dataset:
    """Return a dataset with the controls that were saved for it."""
    given, levels, terms, inputs = (
        decode_label(state[k]) for k in ("given", "levels", "terms", "inputs")
    )
    known: State = {"scope": dataset.recipe.scope, "training": dataset.rows.columns}
    parts = (
        TERM.decode(p) | known | {"columns": decode_label(p["columns"])} for p in state["parts"]
    )
    controls = Controls(
        tuple(Expression(**part) for part in parts),
        levels,
        terms,
        tuple(Input(*one) for one in inputs),
    )
    recipe = replace(dataset.recipe, controls=given)
    variables = replace(dataset.variables, controls=controls)
    return replace(dataset, recipe=recipe, variables=variables, w=state["values"])


def _encode_stage(stage: FirstStage) -> State:
    bases = [BASIS.encode(basis) for basis in stage.features.bases]
    return (
        FIRST_STAGE.encode(stage)
        | FEATURES.encode(stage.features)
        | {"bases": bases, "reach": list(stage.reach)}
    )


def _decode_stage(state: State) -> FirstStage:
    bases = tuple(Basis(**BASIS.decode(basis)) for basis in state["bases"])
    reach = tuple(state.get("reach", (-np.inf, np.inf)))
    return FirstStage(
        Features(bases, **FEATURES.decode(state)), reach=reach, **FIRST_STAGE.decode(state)
    )


def encode_alignment(alignment: Alignment) -> State:
    """Describe a fitted first stage. A regressor's fits are kept as the bytes of their pickle."""
    sample, learner = alignment.sample, alignment.learner
    return ALIGNMENT.encode(alignment) | {
        "knee": alignment.knee,
        "stage": alignment.stage and _encode_stage(alignment.stage),
        "index": alignment.index and _encode_stage(alignment.index),
        "learner": learner
        and {
            "name": learner.name,
            "framed": learner.framed,
            "fits": np.frombuffer(learner.pickled(), np.uint8),
        },
        "supports": [{"key": list(k)} | SUPPORT.encode(sample[k].support) for k in sample.spans],
    }


def decode_alignment(dataset: Dataset, state: State) -> Alignment:
    """Rebuild a fitted first stage."""
    learner = state["learner"]
    return Alignment(
        dataset=dataset,
        knee=state.get("knee", np.inf),
        stage=state["stage"] and _decode_stage(state["stage"]),
        index=state["index"] and _decode_stage(state["index"]),
        learner=learner
        and Learner(learner["name"], learner.get("framed", False), learner["fits"].tobytes()),
        supports={
            tuple(item["key"]): Support(**SUPPORT.decode(item)) for item in state["supports"]
        },
        **ALIGNMENT.decode(state),
    )


def encode_comparison(comparison: Comparison) -> State:
    """Describe the levels, and each average's weights and terms. All share their first terms."""
    groups, sample = comparison.groups, comparison.sample
    populations = [each.population for each in comparison.averages if each.population]
    averages = [
        AVERAGE.encode(each)
        | {"terms": (p := each.population) and list(p.blocks[1:]), "mixing": p and p.mixing}
        | {"ridge": p and p.ridge}
        for each in comparison.averages
    ]
    return {
        "by": encode_label(groups.by),
        "levels": list(groups.levels),
        "codes": groups.codes,
        "terms": populations[0].blocks[0] if populations else None,
        "averages": averages,
        "supports": [{"key": list(k)} | SUPPORT.encode(sample[k].support) for k in sample.spans],
    }


def decode_comparison(dataset: Dataset, state: State, scope: Scope) -> Comparison:
    """Rebuild a comparison; nothing is balanced again."""
    groups = Groups(decode_label(state["by"]), tuple(state["levels"]), state["codes"])
    supports = {tuple(item["key"]): Support(**SUPPORT.decode(item)) for item in state["supports"]}
    found = Comparison.of(dataset, groups, scope, supports)
    averages = []
    for each in state["averages"]:
        population = None
        if each["mixing"] is not None:
            blocks = (state["terms"], *each["terms"])
            shares = found.shares(each["over"])
            ridge = each.get("ridge", np.zeros(each["mixing"].shape[1]))
            population = Population(shares, blocks, each["mixing"], ridge, found.counts)
        averages.append(Average(population=population, **AVERAGE.decode(each)))
    return replace(found, averages=averages)
