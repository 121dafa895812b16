"""The columns of the MTO file: what we call each one, and what the file calls it."""

SITES = {1: "Baltimore", 2: "Boston", 3: "Chicago", 4: "LA", 5: "NYC"}
ANALYSED_SITES = ("Boston", "Chicago", "LA", "NYC")

DESIGN = {"site": "RA_SITE", "sex": "F_SVY_GENDER", "moved": "F_SVY_CMOVE", "disorder": "F_MH_ANY_Y_YT"}
COVARIATES = {
    "age": "F_SVY_AGE_BL_IMP",
    "behaviour_problems": "X_F_C1_BEHPRB",
    "gifted": "X_F_C1_GIFTED",
    "adult_diploma": "X_F_AD_EDGRADHS",
    "adult_never_married": "X_F_AD_NEVMARR",
    "adult_teen_parent": "X_F_AD_PARENTU18",
    "adult_working": "X_F_AD_WORKING",
    "welfare": "X_F_HH_AFDC",
    "disability": "X_F_HH_DISABL",
    "household_size_2": "X_F_HH_SIZE2",
    "household_size_3": "X_F_HH_SIZE3",
    "household_size_4": "X_F_HH_SIZE4",
    "unsafe_at_night": "X_F_HOOD_UNSAFENIT",
    "very_dissatisfied": "X_F_HOOD_VERYDISSAT",
    "moved_often": "X_F_HOUS_MOV3TM",
    "wanted_better_schools": "X_F_HOUS_MOVSCHL",
    "section_8_before": "X_F_HOUS_SEC8BEF",
    "neighbourhood_poverty": "F_C9010T_PERPOV_BL",
}
MEDIATOR = "low_poverty_school"

# The real file's names for the mediator and race are not public, so these two are the stand-in's alone.
STAND_IN = {MEDIATOR: "NON_TITLE1_SCHOOL", "race": "RACE"}
# A column, unlike `DataFrame.attrs`, survives being saved.
MARKER = "SYNTHETIC"
