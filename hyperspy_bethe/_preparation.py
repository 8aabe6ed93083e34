"""From a spec and its data to a job that workers can run. Every route passes through here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ._fitting.job import Job, Pixels
from ._inputs.options import Options
from ._local.fits import loosened
from ._local.measure import measure_discrepancy
from ._results.description import Description, describe
from ._results.source import Source
from ._setup.choices import Choices
from ._setup.plan import make_plan
from ._setup.problem import Problem
from ._setup.windows import integration_channels
from ._spec.assembly import Assembly, assemble
from ._spec.model_spec import ModelSpec
from ._spec.terms import INTENSITY, Amount, Shell
from ._standards.placing import with_standards


@dataclass(frozen=True, eq=False)
class Prepared:
    """The `job` reports every unknown of the assembly."""

    assembly: Assembly
    problem: Problem
    job: Job
    description: Description
    choices: Choices

    def source(self, job: Job, pixels: Pixels) -> Source:
        return Source(self.assembly, job, pixels, self.description, self.problem, self.choices)


def set_up(signal: Any, low_loss: Any, options: Options) -> Prepared:
    """With every choice made as `quantify` makes it."""
    plan = with_standards(make_plan(signal, low_loss, options), options)
    spec = plan.spec
    if options.is_local:
        spec = with_discrepancy(spec, plan.problem, plan.choices)
    return prepare(spec, plan.problem, plan.choices)


def prepare(
    spec: ModelSpec, problem: Problem, choices: Choices, by_hand: Sequence[str] = ()
) -> Prepared:
    """`by_hand` says what `quantify` could not have put in the spec."""
    assembly = assemble(spec)
    if any(shell.integrated for shell in spec.of_kind(Shell)):
        job = _conventional_job(assembly, problem, choices)
    else:
        job = problem.job(assembly, choices)
    description = describe(assembly, job, problem, choices, by_hand)
    return Prepared(
        assembly, problem, replace(job, follower=problem.follower), description, choices
    )


def with_discrepancy(spec: ModelSpec, problem: Problem, choices: Choices) -> ModelSpec:
    """The spec of a local fit. All of its amounts must be free."""
    measured = measure_discrepancy(spec, problem, choices)
    return spec.with_term(measured) if measured else spec


def _conventional_job(assembly: Assembly, problem: Problem, choices: Choices) -> Job:
    """The conventional method has no model of the whole spectrum, so it borrows one's noise."""
    spec = assembly.spec
    job = problem.job(assemble(loosened(spec)), choices)
    integrations = tuple(
        integration_channels(
            shell.name,
            assembly.unknowns[Amount(shell.name, INTENSITY)].start,
            shell.integrated,
            shell.edge.onset,
            spec.frame.grid,
        )
        for shell in spec.of_kind(Shell)
        if shell.integrated
    )
    return replace(job, design=assembly.design, integrations=integrations)
