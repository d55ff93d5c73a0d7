# Weight change from 1971 to 1982 against age, among smokers in the NHANES I follow-up study.
name: nhefs
data: nhefs.csv
id: seqn
outcome: wt82_71
exposure: age

# Only what was recorded in 1971. The file also holds wt82, quitting, deaths and other later events.
controls: [
  sex, race, income, marital, school, education, ht, wt71, cholesterol, active, exercise,
  smokeintensity, smokeyrs, price71, tax71, alcoholpy, alcoholfreq, alcoholtype, alcoholhowmuch,
  asthma, bronch, tb, hf, hbp, pepticulcer, colitis, hepatitis, chroniccough, hayfever, diabetes,
  polio, tumor, nervousbreak, pica, headache, otherpain, weakheart, allergies, nerves, lackpep,
  hbpmed, boweltrouble, wtloss, infection, birthcontrol, pregnancies,
]

columns:
  wt82_71: {label: weight change, unit: kg}
  age: {unit: years, min: 25, max: 74}
  # Coded answers, not amounts.
  active: {type: category}
  alcoholfreq: {type: category}
  alcoholtype: {type: category}
  education: {type: category}
  exercise: {type: category}
  marital: {type: category}
  # In these, 2 stands for "missing".
  alcoholpy: {missing: 2}
  birthcontrol: {missing: 2}
  boweltrouble: {missing: 2}
  diabetes: {missing: 2}
  hbp: {missing: 2}
  hbpmed: {missing: 2}
  pica: {missing: 2}
