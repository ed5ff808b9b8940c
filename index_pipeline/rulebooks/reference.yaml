# Default reference data, under every rulebook. Replace any entry with a reference.yaml in your
# data folder, or with the same key in a rulebook.
edition: 2

lists:
  equity: [common, ordinary, adr, gdr]
  # From Indxx's country classification of January 2021 and a 2023 fund prospectus, both in part.
  developed: [AU, AT, BE, CA, DK, FI, FR, DE, HK, IE, IL, IT, JP, LU, NL, NZ, NO, PT, SG, KR, ES,
              SE, CH, TW, GB, US]
  emerging: [BR, CL, CO, MX, PE, CN, IN, ID, MY, PH, TH, CZ, EG, GR, HU, PL, QA, RU, ZA, TR, AE]
  benefit_countries: [BM, KY, VG, JE, GG, IM, MH, BS, PA, CW, GI, LR]

# From MarketVector's public tables, not from the providers of the built-in indices.
withholding: {
  AT: 27.5%, AU: 30%, BE: 30%, BM: 0%, CA: 25%, CH: 35%, CL: 35%, CN: 10%, DE: 26.375%,
  DK: 27%, ES: 19%, FI: 35%, FR: 25%, GB: 0%, GG: 0%, GR: 5%, HK: 0%, IE: 25%, IL: 25%,
  IT: 26%, JE: 0%, JP: 15.315%, KR: 22%, KY: 0%, LU: 15%, NL: 15%, NO: 25%, NZ: 30%, PL: 19%,
  PT: 25%, SE: 30%, SG: 0%, US: 30%,
  BR: [{rate: 0%}, {from: 2026-01-01, rate: 10%}],
  IN: [{rate: 0%}, {from: 2020-04-01, rate: 20%}],
  TW: [{rate: 20%}, {from: 2018-01-01, rate: 21%}]
}
