"""The goals and limits of a policy: one `Goal` subclass in each module, found by `catalog`."""
