"""Telling the user about paths that leave the domain."""

import numpy as np

from epilib.engine.generate.program import rough
from epilib.engine.grid import Grid
from epilib.engine.results.run import Exit
from epilib.engine.schemes import Scheme
from epilib.model import Model
from epilib.model.counts import MOST_PEOPLE, moves
from epilib.model.messages import warn
from epilib.model.symbols import known


class DomainError(ValueError):
    """A path overflowed, turned NaN, or could not be kept from going negative."""


class DomainWarning(RuntimeWarning):
    """A scheme took a compartment below zero, or the model's own noise would have."""


class FaultReport:
    """Reads the `layout.FAULT` records of one request, and warns of them once at most."""

    def __init__(self, model: Model, grid: Grid, scheme: type[Scheme], on_exit: str) -> None:
        self.model, self.names, self.grid, self.scheme = model, model.names, grid, scheme
        self.on_exit = known(on_exit, ("warn", "raise", "record"), "on_exit")
        self._warned = False

    def exits(self, faults: np.ndarray) -> tuple[Exit, ...]:
        """Return the first fault of each path that has one."""
        result = []
        for path in np.flatnonzero(faults["negative_step"] | faults["broken_step"]):
            fault = faults[path]
            pairs = ((fault[f"{k}_step"], fault[f"{k}_state"]) for k in ("negative", "broken"))
            step, state = min(pair for pair in pairs if pair[0])
            time = int(step) * self.grid.t_end / self.grid.steps
            result.append(Exit(int(path), time, self.names[state]))
        return tuple(result)

    def _earliest(self, faults: np.ndarray, kind: str, first: int) -> str | None:
        steps = faults[f"{kind}_step"]
        if not len(hit := np.flatnonzero(steps)):
            return None
        path = hit[steps[hit].argmin()]
        name, time = self.names[faults[f"{kind}_state"][path]], steps[path] * self.grid.dt
        return f"compartment {name!r} at t = {time:.10g} (path {first + path})"

    def _mend(self, faults: np.ndarray) -> str:
        """Say what to do about noises that do not vanish with their compartments."""
        rows = np.unique(faults["negative_state"][faults["negative_step"] > 0])
        names = ", ".join(self.names[i] for i in rows)
        fade = (
            "multiply each noise that enters a compartment X by Min(1, X / small), where small is "
            "about one case"
        )
        # A root of a negative value is undefined, so such a compartment cannot be signed.
        if set(rows) & set(rough(self.model)):
            return f"Let it fade with {names}: {fade}."
        return f"If {names} may be negative, give Model(signed=[{names}]). If not, {fade}."

    def require_sound_events(self, faults: np.ndarray) -> None:
        """Raise if a jump overdrew a compartment, or an event's rate was unusable."""
        if not len(hit := np.flatnonzero(faults["event_step"])):
            return
        fault = faults[hit[faults["event_step"][hit].argmin()]]
        jump, t = self.model.jumps[fault["event"]], fault["event_step"] * self.grid.dt
        if fault["event_state"] < 0:
            raise DomainError(
                f"At t = {t:.10g}, the rate of {jump} is negative, undefined or far too large for "
                "the step. Keep it between zero and a few events a step, for example with Max."
            )
        raise DomainError(
            f"At t = {t:.10g}, {jump} takes more from {self.names[fault['event_state']]!r} than it "
            "holds. Make the jump a share of that compartment, or cap it with Min."
        )

    def require_sound_flows(self, faults: np.ndarray, first: int = 0) -> None:
        """Raise if a flow of whole people had a rate that no Markov chain can have."""
        if not len(hit := np.flatnonzero(faults["flow"])):
            return
        path = hit[faults["flow_time"][hit].argmin()]
        flow, rate = moves(self.model)[faults["flow"][path] - 1][0], faults["flow_rate"][path]
        if rate < 0:
            cause = (
                "has a negative rate, and people cannot move backwards. Split a net rate into two "
                "flows, keep it from zero with Max, or let it fluctuate with log=True."
            )
        elif flow.source and rate * self.grid.dt < MOST_PEOPLE:
            cause = (
                f"takes people from {flow.source.name!r} when it is empty. Make its rate vanish "
                f"there, for example with the factor Heaviside({flow.source}, 0)."
            )
        else:
            cause = (
                "has a rate that is undefined or too large to count. Look for a division by zero, "
                "or for a population that grows without bound."
            )
        raise DomainError(
            f"At t = {faults['flow_time'][path]:.6g} (path {first + path}), the flow {flow}"
            f"{f' ({flow.name!r})' if flow.name else ''} {cause}"
        )

    def check(self, faults: np.ndarray, first: int = 0, keeps_paths: bool = True) -> None:
        """Raise, or warn, about the faults of the paths numbered from `first`."""
        self.require_sound_events(faults)
        self.require_sound_flows(faults, first)
        negative = self._earliest(faults, "negative", first)
        broken = self._earliest(faults, "broken", first)
        name, positive = self.scheme.name, self.scheme.caution > 0
        if self.on_exit == "record" and not positive and (keeps_paths or not broken):
            return
        if broken:
            cause = (
                f"Before that, a path went negative in {negative}: use scheme='positive'."
                if negative and not positive
                else "Either a rate is undefined there (0/0, or the root of a negative number), or "
                "the solution grows without bound, or dt is too large."
            )
            raise DomainError(f"The simulation overflowed or turned NaN in {broken}. {cause}")
        if faults["drained"].any():
            drained = np.where(faults["drained"], faults, np.zeros_like(faults))
            where = self._earliest(drained, "negative", first)
            raise DomainError(
                f"The model itself goes negative in {where}: a flow drains it when it is empty. "
                "Make that rate vanish there, or list the state in Model(signed=[...])."
            )
        if not negative or self._warned or self.on_exit == "record":
            return
        message = (
            f"The model's own noise does not vanish at zero in {negative}, so its exact solution "
            f"goes negative. The {name} scheme holds that noise back there, for all the "
            "compartments that share it, which can bias results. " + self._mend(faults)
            if positive
            else f"The {name} scheme left the domain: it first went negative in {negative}. "
            "Use scheme='positive' or a smaller dt, or on_exit='record' to study such paths."
        )
        if self.on_exit == "raise":
            raise DomainError(message)
        warn(message, DomainWarning)
        self._warned = True
