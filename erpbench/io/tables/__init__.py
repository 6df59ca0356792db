"""Tables: ``text`` reads any table, and ``layouts`` and ``subjects`` those of EEG."""
