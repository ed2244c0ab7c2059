"""The one kind of failure that is the user's to mend."""


class UserError(Exception):
    """Printed as one message, with no traceback. It names the cause and, where known, the cure."""
