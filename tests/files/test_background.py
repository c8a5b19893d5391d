import threading

import pytest

from mmkmax.files.background import read_ahead, writing_behind


def test_the_next_item_is_made_while_this_one_is_in_use_and_no_more():
    made, second = [], threading.Event()

    def items():
        for number in range(3):
            made.append(number)
            if number == 1:
                second.set()
            yield number
        raise OSError("the fourth")

    ahead = read_ahead(items())
    assert next(ahead) == 0 and second.wait(60) and made == [0, 1]
    assert [next(ahead), next(ahead)] == [1, 2]
    with pytest.raises(OSError, match="the fourth"):
        next(ahead)


def test_a_write_runs_beside_the_caller_and_is_finished_however_the_block_ends():
    written, go = [], threading.Event()
    with pytest.raises(KeyboardInterrupt), writing_behind() as write:
        write(lambda: written.append(go.wait(60)))
        go.set()
        raise KeyboardInterrupt
    assert written == [True]
    with pytest.raises(ZeroDivisionError), writing_behind() as write:
        write(divmod, 1, 0)
