"""The words for the tests of a log, and of a design that was learned from one."""
