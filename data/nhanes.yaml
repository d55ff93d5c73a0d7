# Measured BMI against being female, among US adults in NHANES 2017-18.
#
# Everyone here was measured. To mimic a chart review, the measured BMI is kept for 300 adults drawn at random with
# seed 0, and hidden for the rest. With nhanes_all_labels.csv as the labels, the answer is 1.56 kg/m².
name: nhanes
tables:
  patients: nhanes.csv
  labels: nhanes_labels.csv
id: seqn
outcome: bmi
exposure: female

# Known for all, and wrong in a way that differs by sex.
surrogates: [self_reported_bmi]

columns:
  bmi: {label: measured BMI, unit: kg/m²}
  female: {label: being female}
