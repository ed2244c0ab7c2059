"""Records read as a pipeline's streams read them, with no monitor behind."""

from collections import defaultdict

from stream_tme.rows.block import Block
from stream_tme.rows.records import RecordDecoder
from stream_tme.rows.roles.reading import follow
from stream_tme.rows.roles.roles import Roles


def read_records(records, settings):
    decoded, roles = RecordDecoder(settings).decode(records), defaultdict(Roles)
    pieces = [x for run in decoded.runs for x in follow(*run, roles[run[1].key], lambda: 0)]
    runs = [piece.run for piece in pieces if len(piece.run.positions)]
    refusals = [*decoded.refusals, *(each for piece in pieces for each in piece.refusals)]
    return Block(decoded.size, runs, refusals, decoded.origin)
