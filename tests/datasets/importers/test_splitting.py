from hypothesis import given
from hypothesis import strategies as st

from mmkmax.datasets.importers.splitting import choose_validation, shuffled


def order(count, seed):
    return shuffled([*map(str, range(count))], seed)


@given(st.integers(0, 1000))
def test_rare_classes_reach_both_sides(seed):
    classes = [{"common"} | ({f"rare {n // 2}"} if n < 10 else set()) for n in range(50)]
    classes[20].add("unique")
    chosen = choose_validation(classes, range(50), 0.2, order(50, seed))
    assert len(chosen) == 10 and 20 not in chosen
    assert all(len(chosen & {n, n + 1}) == 1 for n in range(0, 10, 2))
    assert chosen == choose_validation(classes, range(50), 0.2, order(50, seed))


@given(
    st.lists(st.tuples(st.sets(st.sampled_from("abcd")), st.integers(0, 9)), min_size=1),
    st.floats(0.01, 0.99),
)
def test_training_keeps_every_class_and_identical_images_stay_together(images, share):
    classes, groups = zip(*images)
    chosen = choose_validation(classes, groups, share, order(len(images), 0))
    rest = set(range(len(images))) - chosen
    assert rest and set().union(*(classes[n] for n in rest)) == set().union(*classes)
    assert not {groups[n] for n in rest} & {groups[n] for n in chosen}


def test_the_seed_changes_the_split():
    assert (
        len(
            {
                frozenset(choose_validation(["a"] * 50, range(50), 0.2, order(50, n)))
                for n in range(3)
            }
        )
        == 3
    )
