import numpy as np

from stream_tme import Settings
from stream_tme.pipeline import Pipeline
from stream_tme_connectors.files.encoded import encode, join
from stream_tme_connectors.files.reader import open_input
from tests.connectors.files.support import save


def test_lines_encoded_stream_by_stream_are_those_of_the_whole_output(tmp_path):
    rng = np.random.default_rng(0)
    keys = rng.choice(["a", "b\u2028c", "d\x85e"], 600)
    values = rng.standard_t(3, (600, 2)).round(3)
    values[500] = 1000
    rows = [f"{key},{x},{y}" for key, (x, y) in zip(keys, values, strict=True)]
    rows[300] = "a,broken,1.5"
    settings = Settings(key="unit", window=40, hop=7)
    with open_input(save(tmp_path, ["unit,x,y", *rows]), settings) as source:
        [block] = source.blocks()
    whole = encode(Pipeline(settings).process_block(block))
    assert join(Pipeline(settings).submit_block(block, encode)()) == whole
    assert (whole.tally.rows, len(whole.keys), len(whole.rest.rejects)) == (599, 3, 1)
    assert min(whole.tally.scored, whole.tally.outliers, whole.tally.converged) > 0
