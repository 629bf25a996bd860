"""Set what contrail models predict against what was observed."""
