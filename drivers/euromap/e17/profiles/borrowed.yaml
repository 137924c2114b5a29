# Chillers and dryers have lists of their own in the annex. That they use a temperature
# controller's letters is assumed.
parameters:
  SA: {assumed: true}
  HP: {assumed: true}
  HI: {assumed: true}
