"""What can be read, but not restored rightly. Each text completes "NAME ..."."""

LINE_SCAN = "is a line scan, which has no planes to restore; give a stack"
XZ_SECTION = "is a line scan through depth (one XZ section), which has no planes to restore; give a stack"
RAW_AIRYSCAN = (
    "is raw Airyscan data, with an image for each element of the detector; run ZEN's Airyscan processing on it instead"
)
RAW_SIM = (
    "is raw structured-illumination data (SIM or Apotome), with an image for each phase of a pattern; "
    "reconstruct it with the microscope's software instead"
)
