def pytest_terminal_summary(terminalreporter, config):
    """Print the ratio of medians for each pair of test_*_ours and test_*_peer."""
    medians = {b.name: b.stats.median for b in config._benchmarksession.benchmarks if b.stats.data}
    terminalreporter.section("peer / ours")
    for name, ours in medians.items():
        if "_ours" in name and (peer := medians.get(name.replace("_ours", "_peer"))):
            what = name.removeprefix("test_").replace("_ours", "")
            terminalreporter.line(
                f"{what:<10}{1e3 * peer:10.2f} ms /{1e3 * ours:9.2f} ms = {peer / ours:.1f}x"
            )
