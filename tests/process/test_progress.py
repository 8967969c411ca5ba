from parsim.process import progress


def test_time_left_in_a_log_leaves_out_the_compiling(monkeypatch, capsys):
    now = 0.0
    monkeypatch.setattr(progress, "_terminal_width", lambda: None)
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    reporter = progress.Reporter(speaks=True, progress=True)
    reporter.begin(0, 100, 1.0)
    for step in range(1, 8):
        now = 30.0 + step
        reporter.update(step, None)
    assert capsys.readouterr().err == "t = 6 of 100, 1.6 min left\n"
