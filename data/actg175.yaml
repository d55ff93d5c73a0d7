# Change in CD4 count over 20 weeks against age, in each arm of AIDS Clinical Trials Group Study 175.
#
# The data are not shipped. Write them beside this file from R:
#   install.packages("speff2trial")
#   data(ACTG175, package = "speff2trial")
#   write.table(ACTG175, "ACTG175.txt", row.names = FALSE, quote = FALSE)
name: actg175
data: ACTG175.txt
id: pidnum
outcome: cd4_change
exposure: age
derived:
  cd4_change: cd420 - cd40

# One analysis for each arm, with the patients of the other arms as unlabeled rows.
subgroups: arms

# 15 monomials times 29 products, less the constant: 434 controls, and no others.
controls: []
terms:
  - product:
      - {polynomial: [wtkg, karnof, cd40, cd80], degree: 2}
      - {interactions: [hemo, homo, drugs, race, gender, str2, symptom], degree: 2}
center_terms: false

columns:
  cd4_change: {unit: cells/mm³}
  age: {unit: years}
