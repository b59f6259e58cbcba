"""Statistics: functions of the weights, with each row's derivative of them.

`base` defines a `Statistic` and its `Estimate`, `kinds` says what the option ``statistic`` can
name, `outcomes` reads y and the domains, and `labels` names the results. Each of the other
modules holds one family of statistics, or a part of one.
"""
