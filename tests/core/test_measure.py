from cellrig import journal, store


def test_a_record_is_written_whatever_the_test_hands_over(lab, run, tmp_path):
    tests = r"""
    import numpy as np
    from cellrig.uncertainty import normal
    BAD = b"BOOT\xff".decode(errors="surrogateescape")
    class Mute:
        def __str__(self): raise RuntimeError
    ODD = [BAD, b"\xff", (1, 2), np.int64(3), np.arange(2), float("nan"), None, 2j, 10**5000, Mute(), normal(1.0, 0.1, BAD)]
    def test_a(measure):
        for each in ODD:
            measure("volts", normal(2.0, 0.1, BAD), **{BAD: each})
            measure.step(each, each)
            measure.note(value=each)
            measure.trace(each, {BAD: [1, 2], (1, 2): [3]}, label=each, levels={BAD: each})
        measure.note({(1, 2): np.float32(0.5), BAD: b"ok", 7: np.bool_(True)})
    """
    assert run(lab(tests), out=tmp_path / "run").verdict == "pass"
    (test,) = store.load(tmp_path / "run").tests
    assert test.notes == {"value": "1.00+/-0.10", "(1, 2)": 0.5, r"BOOT\udcff": "ok", "7": True}
    assert [each.title for each in test.traces[:4]] == [r"BOOT\udcff", r"\xff", "(1, 2)", "3"]


def test_threads_measure_at_once_and_the_journal_agrees(lab, run, tmp_path):
    tests = """
    import sys
    from concurrent.futures import ThreadPoolExecutor
    def test_a(measure):
        usual = sys.getswitchinterval()
        sys.setswitchinterval(1e-6)
        with measure.log("Soak", "V") as add, ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda n: (measure("volts", 2.0, n=n), add(n, 2.0)), range(400)))
        sys.setswitchinterval(usual)
    """
    (test,) = run(lab(tests), out=(out := tmp_path / "run")).tests
    assert sorted(each.conditions["n"] for each in test.measurements) == list(range(400))
    assert journal.recover(out).tests[0].measurements == test.measurements
    assert sorted(store.read_trace(out, test.traces[0])["V"][0]) == list(range(400))


def test_the_failing_item_is_named(lab, run):
    tests = """
    from cellrig.items import Items
    def test_a(measure):
        assert not measure("volts", Items([2.0, 0.5, 2.0]))
    """
    assert run(lab(tests)).tests[0].message == "volts [item=2] = 500 mV (min 1 V, max 3 V)."
