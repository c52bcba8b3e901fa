unit_sources = files(
)

unit_needs = [tcg_lite]
