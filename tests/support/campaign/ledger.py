"""The operator's own record of the changes asked for, one at a time, and of those acknowledged."""

from tests.support.campaign.layout import SETPOINT, STEAM_LIMITS


class Ledger:
    def __init__(self):
        low, high = STEAM_LIMITS
        self._in_force = {"steam": {"low": low, "high": high}, "temperature": {"setpoint": SETPOINT}}
        self.pending, self.acknowledged = None, 0
        self.note_read()

    def _possible(self):
        return [self._in_force, *([self._in_force | self.pending] if self.pending else [])]

    def note_read(self):
        """A cycle that reads after an acknowledgement must obey it. Until then, old or new limits pass."""
        self.steam_limits = [(each["steam"]["low"], each["steam"]["high"]) for each in self._possible()]

    def ask(self, name, settings):
        self.pending, earlier = {name: settings}, self.steam_limits
        self.note_read()
        self.steam_limits += earlier

    def acknowledge(self):
        self._in_force, self.pending = self._in_force | self.pending, None
        self.acknowledged += 1

    def survived(self, found):
        """Whether a restart has kept every acknowledged change, and all or nothing of the one cut short."""
        kept = found in self._possible()
        self._in_force, self.pending = found, None
        return kept
