from stream_tme.storage import records


def stored_and_restored(part):
    """A part of a stream's state, after it has been through bytes."""
    return records.convert(records.unpack(records.pack(part)), type(part))
