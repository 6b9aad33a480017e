"""Speed, accuracy and calibration of mmstream. The tests borrow the targets and samplers."""
