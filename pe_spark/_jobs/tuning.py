"""Chooses among lists of options on validation links, and then evaluates the best on test links."""

from dataclasses import replace

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._evaluation.choices import OF_READING, Setting, Tried, described, settings_of
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._jobs.evaluate import evaluate_network
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._read.options import ReadOptions

log = logger(__name__)


def tune_and_evaluate(loaded: LoadedGraph, network: str, options: EvaluateOptions) -> Results:
    """Returns the results of the setting with the best validation recall, or of the only one."""
    if loaded.has_types(options.model, options.request.predict):
        from pe_spark._jobs.typed_evaluate import evaluate_typed  # the ranker is slow to load

        return evaluate_typed(loaded, network, options)
    if not options.choices:
        return evaluate_network(loaded, network, options)
    plain, reading = replace(options, choices=None), loaded.context.reading
    every = (_applicable(setting, reading) for setting in settings_of(options.choices))
    settings = [*{described(setting): setting for setting in every}.values()]
    if len(settings) > 1 and options.model is not None:
        raise InputError(
            "A list is tried on links that --model has learned from. Drop the model or the list."
        )
    # Another run's test links would include this one's validation links.
    if len(settings) > 1 and not options.backtest:
        if (options.runs or 1) > 1:
            raise InputError("With lists to choose from there is one run, so drop --runs.")
        plain = replace(plain, runs=1)
    variants = [
        (
            replace(reading, **{name: setting[name] for name in OF_READING if name in setting}),
            replace(plain, beta=setting.get("beta", plain.beta)),
        )
        for setting in settings
    ]
    loaded.read_rows()

    def results_of(number: int, validates: bool) -> Results:
        own_reading, own_options = variants[number]
        with loaded.context.runner.scope():
            return evaluate_network(loaded.reweighed(own_reading), network, own_options, validates)

    tried, recalls = [], []
    for number, setting in enumerate(settings if len(settings) > 1 else []):
        log.info(f"Setting {number + 1} of {len(settings)}: {described(setting)}.")
        results = results_of(number, validates=True)
        # The other indices break a tie, as where the best one has no --beta.
        recalls.append(sorted(results.mean("recall")[: results.asked], reverse=True))
        tried.append(Tried(setting, results.best_index, float(recalls[-1][0])))
    # Of equal settings, the one that leaves most to the defaults is advised.
    defaults = [[*setting.values()].count(None) for setting in settings]
    best = max(range(len(recalls)), key=lambda n: (recalls[n], defaults[n]), default=0)
    if tried:
        log.info(f"Testing the best setting: {described(settings[best])}.")
    return replace(results_of(best, validates=False), chosen=settings[best], tried=tuple(tried))


def _applicable(setting: Setting, reading: ReadOptions) -> Setting:
    """Returns the setting without a power, if it has no weights to raise."""
    has_weights = reading.weight_column or setting.get("half_life", reading.half_life)
    is_idle = not has_weights and "half_life" in setting
    return setting | {"weight_power": None} if is_idle and "weight_power" in setting else setting
