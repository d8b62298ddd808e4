"""The help texts."""

from collections.abc import Sequence
from difflib import get_close_matches

import svmc
from svmc.support.errors import InputError

OVERVIEW = """\
usage: svmc COMMAND [key=value ...]

Learn which way compositions move.

  read          Show how a table is understood, before anything is fitted
  fit           Fit a model to a table; with -m, sweep over settings
  forecast      Forecast every unit's shares and amounts, and test the forecast on the past
  nowcast DIR   Update a forecast with what has been counted so far
  phases        Fit every pair of successive periods, and find when the flows change
  compare DIR   Rank the jobs of a sweep
  predict DIR   Write a run's predicted directions, with their uncertainty
  report DIR    Rebuild the report.html of a run or a sweep
  extract       Write the moves between two periods
  simulate      Write a table drawn from a model

Start with `svmc fit data=simulated`. `svmc COMMAND --help` lists a command's keys."""

DATA = """\
  data=file|county_ages|simulated
  data.path=FILE          CSV, TSV, Excel, Parquet or Stata, compressed or not; or one for each
                          period or part: '{2000:a.csv,2018:b.csv}'
  data.unit=, data.period=      the columns that say who and when; 'data.unit=[state,county]',
                          'data.period=[year,week]'. With no unit, the table is one series
  data.calendar=          for periods that leave a doubt: 'day first', weeks, or '[wet,dry]'
  data.start=, data.end=        two periods; data.end=next is the one after the start
  'data.parts=[a,b,c]'    names or patterns; by default the numeric columns, less totals
  'data.merge=[12,3,1]'   sum runs of adjacent parts; or by name, '{high:[c,d]}'
  data.category=, data.value=   the columns of a table in long form
  'data.where={sex:T}'    keep those rows
  'data.exclude=[World]'  leave those units out
  data.repeats=sum        add rows of the same unit, period and part, or count them
  'data.missing=[-9999,<5]'     further marks for a missing amount
  'data.zero=[-]'         marks that mean 0
  data.negative=zero|missing    what a negative amount is taken for; by default it is refused
  data.brackets=positive|negative       what (12) means; by default it is refused
  'data.keep=[Total,999]' units, columns or values that raised a doubt, and are right as they stand
  data.header=false       the first row is data; the columns are 'column 1' and so on
  data.remainder=total    that column less the parts becomes a part called other
  data.sheet=, data.encoding=, data.decimal=    where the file leaves these open
  data.edges=keep, data.duplicates=keep         keep exact ties
  data.join.path=FILE     what else is known of the units; by default in the panel's own table
  data.join.unit=, data.join.period=    its key columns; give a period if something varies
  data.join.name=, data.join.weight=, 'data.join.place=[lat,lon]'
  'data.join.groups=[state]', 'data.join.covariates=[income]', 'data.join.known_ahead=[price]'
  data.join.where=, data.join.exclude=, data.join.repeats=, data.join.missing=, data.join.zero=,
  data.join.brackets=, data.join.keep=, data.join.header=,
  data.join.calendar=, data.join.sheet=, data.join.encoding=, data.join.decimal=    as above
  data.join.align=previous|next   for dates that lie between the panel's"""

MODEL = """\
  model=svmc|svma|flow|svm|svmp|ivm|iv
  model._target_=mine.MyModel   a class of your own; model.NAME= sets its arguments
  model.K=2               components
  model.mu=, model.varsigma=0.05, model.tau=5   priors of svm and svmc
  model.scale=            the order of svma's concentrations; by default from the data
  model.season=           periods in flow's cycle, or 1 for none; by default from the calendar
  kernel=squared_exponential|matern12|matern32|matern52
  kernel.omega=           length scale; by default chosen from the data
  kernel.sigma=0.5        amplitude
  kernel.smoothness=      of a Matern kernel
  kernel.learn=false      true gives omega and sigma priors, centred on their values"""

RUN = """\
  sampler=default|paper
  sampler.chains=4, sampler.warmup=, sampler.draws=     by default as many as needed
  sampler.device=auto|cpu|gpu, sampler.precision=float64|float32
  sampler.chain_method=auto|threads|vmap|shard, sampler.tolerance=
  seed=0
  output=DIR              by default a folder below runs/
  report=true             false skips report.html
  overwrite=false         true replaces a run with other settings or data

  -m, --multirun          a job for each combination of comma-separated values
  hydra/launcher=joblib|slurm_cpu|slurm_gpu|slurm_nodes
                          where the jobs run; by default here, in turn
  --cfg                   print the settings, and run nothing"""

COMMANDS = {
    "read": f"""\
usage: svmc read [key=value ...]

Print how a table was read, its first rows, its usual step and the next period.

  svmc read data.path=tracts.csv data.unit=tract data.period=year output=tidy.csv

{DATA}
  output=FILE             also write it, with a row for each unit and period""",
    "fit": f"""\
usage: svmc fit [-m] [key=value ...]

Fit a model, score it on held-out moves and write a report. A stopped run resumes.

  svmc fit data.path=tracts.csv data.unit=tract data.period=year \\
      data.start=2000 data.end=2018 model.K=2 output=runs/tracts
  svmc fit -m data=simulated model.K=1,2,3 kernel.omega=0.1,0.5 output=runs/sweep

{DATA}
  data.holdout=0.1        the share of moves kept for scoring

{MODEL}

{RUN}""",
    "forecast": f"""\
usage: svmc forecast [-m] [key=value ...]

Fit Flow to every period, and write a forecast, totals, a backtest and a report.
A stopped run resumes.

  svmc forecast data.path=tracts.csv data.unit=tract data.period=year horizon=3 output=runs/next

  horizon=1               periods ahead
  origins=3               earlier periods from which the backtest forecasts; 0 skips it
  reported=               a fraction of the units, from which the backtest also nowcasts the rest
  seats=, worth=          joined columns: groups that go to their largest part, and their seats
  'units=[Kent,Essex]'    get a fan chart in the report
  model=flow, model.K=1   components
  model.season=           periods in a cycle, or 1 for none; by default from the calendar
  kernel=, kernel.omega=  as for `svmc fit`

{DATA}
                          Here data.start and data.end bound the periods, and no row is set aside
                          as a tie.

{RUN}""",
    "phases": f"""\
usage: svmc phases [-m] [key=value ...]

Fit each pair of successive periods, divide the pairs into phases, and report what changed at
each turn. With two pairs, it reports their contrast. The pairs are the jobs of a sweep, so they
take any launcher, and a stopped run resumes.

  svmc phases data=county_ages model.K=2 output=runs/phases

  count=                  the number of phases; by default the data decide

{DATA}
                          Here data.start and data.end bound the periods.

{MODEL}
                          Here the default is svma.

{RUN}""",
    "nowcast": """\
usage: svmc nowcast DIR reported=FILE [output=DIR]

Write the next period's shares, totals and chances, given what has been counted for it, from the run
of `svmc forecast` in DIR. Nothing is fitted again. An earlier nowcast in output is replaced, and
the report charts how the margin has moved.

  reported=FILE           the amounts so far, with a column or a row for each part
  counted=                its column of the fraction or percentage counted, or two columns:
                          '[precincts_in,precincts]'. 1 says that every row is final.
                          By default it is inferred from each row's total
  others=                 the part to which any parts that the panel lacks are added
  'exclude=[Kent]'        set those units' rows aside
  'keep=[Essex]'          units whose totals are right, though they seem impossible
  draws=1000, seed=0
  seats=, worth=          joined columns: groups that go to their largest part, and their seats
  'units=[Kent,Essex]'    get a fan chart in the report
  report=true             false skips report.html
  output=DIR              by default DIR/nowcast""",
    "compare": """\
usage: svmc compare DIR

Rank the finished jobs below DIR by held-out elpd, or forecasts by their backtest, and write
DIR/comparison.csv.
Jobs on different data are ranked apart. Failed and unfinished jobs are named.""",
    "predict": """\
usage: svmc predict DIR [data.path=FILE] [output=FILE]

Write each component's weight, mean direction and change of shares, with 95% intervals,
from the run in DIR.

  data.path=FILE          a row for each composition, with the columns that were fitted
                          (merged or not); by default the starts of the fitted moves
  data.unit=              a column of names to carry over; by default the run's, if present
  'data.missing=[-9999,<5]'     further marks for a missing amount
  'data.zero=[-]', data.negative=zero|missing   marks that mean 0; what a negative amount is
  data.sheet=, data.encoding=, data.decimal=    where the file leaves these open
  data.brackets=, data.keep=, data.header=      as for `svmc read`
  model._target_=         imports the class of a model of your own
  output=FILE             by default DIR/predictions.csv""",
    "report": """\
usage: svmc report DIR

Rebuild DIR/report.html, for a run or for a sweep. For a model of your own, add
model._target_=mine.MyModel, which imports its class.""",
    "extract": f"""\
usage: svmc extract [key=value ...]

Write a row for each move: the unit, its starting shares, the angles, the vector and the distance.

  svmc extract data.path=tracts.csv data.unit=tract data.period=year data.start=2000 data.end=2018

{DATA}
  output=moves.csv""",
    "simulate": f"""\
usage: svmc simulate [key=value ...]

Write a table of two periods, whose moves are drawn from a model.

  svmc simulate model.K=2 'data.rho=[8,3]' output=simulated.csv
  svmc fit data.path=simulated.csv data.unit=unit data.period=period

  data.n=500, data.parts=3      how many units and parts
  data.weight=, data.rho=5      each component's weight (equal by default) and concentration
{MODEL}
  seed=0
  output=simulated.csv""",
}


def asked_for(command: str, words: Sequence[str]) -> str | None:
    """The help or the version, if that is what the words ask for."""
    if command in ("-h", "--help", "help"):
        return COMMANDS.get(words[0], OVERVIEW) if words else OVERVIEW
    if command == "--version":
        return f"svmc {svmc.__version__}"
    if command not in COMMANDS:
        hint = "".join(f" Did you mean {c!r}?" for c in get_close_matches(command, COMMANDS, 1))
        raise InputError(
            f"There is no command {command!r}.{hint} The commands are {', '.join(COMMANDS)}."
        )
    return COMMANDS[command] if {"-h", "--help"} & set(words) else None
