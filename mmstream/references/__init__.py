"""The references: functions h of known total, against which the draws are scored."""
