"""ASE's way of running: counted steps, observers, a trajectory and a log. It knows nothing of electrostatics."""

import copy
import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from types import MethodType
from typing import IO, Self, TypeAlias

from ase import Atoms
from ase.io.trajectory import TrajectoryWriter
from ase.optimize.optimize import BaseDynamics
from tqdm.auto import tqdm

from maggs._checks import warn_user, whole_number
from maggs._files import FilePath, replaceable_file
from maggs._signals import run_uninterrupted

TrajectoryTarget: TypeAlias = FilePath | TrajectoryWriter | None
LogTarget = FilePath | IO[str] | None
# ASE's record of an observer: the function, its interval in steps, and its arguments and keyword arguments.
Observer = tuple[Callable[..., object], int, tuple[object, ...], dict[str, object]]


class ObservedRun(BaseDynamics):
    """Counts steps and calls observers, in such a way that Ctrl-C loses no frame and leaves none half written.

    `_owed` lists the observers that are still to see the present step. If a run is broken off among them, the next run
    starts by calling the rest.
    """

    atoms: Atoms
    nsteps: int
    observers: list[Observer]
    _first_step_was_begun = False  # and not finished, so the observers have seen the start already

    def _open_outputs(
        self, trajectory: TrajectoryTarget, logfile: LogTarget, loginterval: int, append_trajectory: bool
    ) -> None:
        """Call ASE's constructor. Do this last, so that refused arguments overwrite no file."""
        loginterval = whole_number("loginterval", loginterval, minimum=1)
        if isinstance(trajectory, str | os.PathLike) and not append_trajectory:
            # ASE unlinks whatever has this name, even a device or a link.
            target = replaceable_file(trajectory)
            if os.path.islink(trajectory):
                trajectory = target
        options = {"append_trajectory": append_trajectory, "loginterval": loginterval}
        super().__init__(self.atoms, logfile=logfile, trajectory=trajectory, **options)
        self._owed: list[Observer] = []
        self._log_has_titles = False
        self._has_open_files = hasattr(trajectory, "write") or hasattr(logfile, "write")
        if logfile is not None:
            self.attach(self._log, loginterval)

    def irun(self, steps: int = 50, *, progress: bool = False) -> Iterator[bool]:
        """Run as a generator, which yields whether the run is complete: once at the start, and then after each step."""
        return self._run_in_bursts(steps, progress, 1)

    def run(self, steps: int = 50, *, progress: bool = False) -> bool:
        """Make so many more steps, with a bar if `progress` is true. Return whether the run is complete."""
        has_own_irun = getattr(self.irun, "__func__", None) is not ObservedRun.irun
        if has_own_irun:
            reports = self.irun(steps, progress=progress)
        else:
            reports = self._run_in_bursts(steps, progress, self._longest_burst())
        complete = False
        for is_last in reports:
            complete = is_last
        return complete

    def _run_in_bursts(self, steps: int, progress: bool, longest: int) -> Iterator[bool]:
        """A burst is up to `longest` steps that no observer looks between. Ctrl-C takes back all of it."""
        self.max_steps = self.nsteps + whole_number("steps", steps)
        self._follow_atoms()
        if self.nsteps == 0 and not (self._owed or self._first_step_was_begun):
            self.call_observers()
        self._call_owed_observers()
        yield self.nsteps == self.max_steps
        with tqdm(total=steps, unit="step", disable=not progress) as bar:
            while self.nsteps < self.max_steps:
                count = min(longest, self.max_steps - self.nsteps, *self._steps_to_observers())
                self._first_step_was_begun = self.nsteps == 0
                self._all_or_nothing(partial(self._counted_steps, count))
                self.call_observers()
                bar.update(count)
                yield self.nsteps == self.max_steps

    def call_observers(self) -> None:
        """Call the observers whose turn it is at this step."""
        self._owed = self._observers_due()
        self._call_owed_observers()

    def _counted_steps(self, count: int) -> None:
        if count == 1:
            self.step()
        else:
            self._burst(count)
        self.nsteps += count
        self._first_step_was_begun = False
        self._owed = self._observers_due()

    def _steps_to_observers(self) -> list[int]:
        """For each observer that is still to be called, how many steps that is from now."""
        intervals = [interval for _, interval, _, _ in self.observers]
        steps = [
            interval - self.nsteps % interval if interval > 0 else -interval - self.nsteps for interval in intervals
        ]
        return [math.ceil(count) for count in steps if 0 < count < math.inf]

    def _observers_due(self) -> list[Observer]:
        """List those whose interval divides the number of steps. In ASE, an interval of −n means step n alone."""
        due = []
        for observer in self.observers:
            _, interval, _, _ = observer
            is_due = self.nsteps % interval == 0 if interval > 0 else self.nsteps == -interval
            if is_due:
                due.append(observer)
        return due

    def _call_owed_observers(self) -> None:
        while self._owed:
            function, _, arguments, keywords = self._owed[0]
            if self._writes_frames(function):
                run_uninterrupted(self._call_then_strike_off)  # Half a frame would spoil the whole file.
            elif function == self._log:
                run_uninterrupted(partial(self._write_then_strike_off, self._log_text()))  # The text takes solves.
            else:
                # The user's own function may raise in order to stop a run, so it is never called twice for one step.
                del self._owed[0]
                function(*arguments, **keywords)

    def _call_then_strike_off(self) -> None:
        function, _, arguments, keywords = self._owed[0]
        function(*arguments, **keywords)
        del self._owed[0]

    def _write_then_strike_off(self, text: str) -> None:
        self._write_log(text)
        del self._owed[0]

    def _writes_frames(self, function: Callable[..., object]) -> bool:
        return function == self._traj_write_image or isinstance(getattr(function, "__self__", None), TrajectoryWriter)

    def _log(self) -> None:
        self._write_log(self._log_text())

    def _log_text(self) -> str:
        """Return one line of the log, and before the first one the titles of the columns."""
        columns = self._log_columns()
        text = ""
        if not self._log_has_titles:
            titles = "".join(f"{name:>19}" for name in columns)
            text += f"{'step':>9}{titles}\n"
        values = "".join(f"{value:>19.8g}" for value in columns.values())
        return text + f"{self.nsteps:>9}{values}\n"

    def _write_log(self, text: str) -> None:
        self.logfile.write(text)
        self._log_has_titles = True

    # Copies and pickles. Without methods of their own, copies would go through `__getstate__`, and lose what it drops.

    def __copy__(self) -> Self:
        """Return a run with the same atoms and outputs, whose log and trajectory follow its own steps."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), observers=[], _owed=[])
        for observer in self.observers:
            function, *schedule = observer
            if isinstance(function, MethodType) and function.__self__ is self:
                function = MethodType(function.__func__, other)
            other.observers.append((function, *schedule))  # type: ignore[arg-type]
        self._warn_of_shared_files()
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = object.__new__(type(self))
        memo[id(self)] = other
        other.__dict__.update(copy.deepcopy(vars(self), memo))
        self._warn_of_shared_files()
        return other

    def __getstate__(self) -> dict[str, object]:
        """A pickle runs in another process, where only outputs that were given by name can follow it."""
        state = {name: value for name, value in vars(self).items() if name != "_exitstack"}
        if self._has_open_files:
            kept_observers = []
            state |= {"logfile": None, "trajectory": None, "_orig_trajectory": None}
        else:
            # The log and the trajectory are written by this integrator's own methods.
            kept_observers = [observer for observer in self.observers if getattr(observer[0], "__self__", None) is self]
        if len(kept_observers) < len(self.observers):
            warn_user("a pickled integrator leaves its observers and open files behind; attach them where it runs")
        return state | {"observers": kept_observers, "_owed": []}

    def _warn_of_shared_files(self) -> None:
        if self.trajectory is not None:
            warn_user(
                f"a copy of this integrator adds its frames to the same trajectory, {self.trajectory}; to run both, "
                "make a second integrator, and load a checkpoint of the first"
            )

    # What a subclass may change

    def _longest_burst(self) -> int:
        return 1

    def _burst(self, count: int) -> None:
        """Make the same steps as so many calls of `step`."""
        raise NotImplementedError

    # What a subclass must give

    def step(self) -> None:
        """Make one step, which is neither counted nor observed."""
        raise NotImplementedError

    def _all_or_nothing(self, change: Callable[[], None]) -> None:
        """Make a change to the run, or take all of it back if it is broken off."""
        raise NotImplementedError

    def _follow_atoms(self) -> None:
        """Take up what the user has done to the atoms since the last step."""
        raise NotImplementedError

    def _log_columns(self) -> dict[str, float]:
        """Return one line of the log, by the titles of its columns."""
        raise NotImplementedError
