unit_sources = files(
)

unit_needs = [frontend]
