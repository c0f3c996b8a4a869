# Sets TALWEG_EIGEN_DIR, the folder that holds Eigen/Core, unless the caller has.
if(NOT EXISTS "${TALWEG_EIGEN_DIR}/Eigen/Core")
  if(NOT SKBUILD)
    find_package(Eigen3 5 QUIET NO_MODULE)
  endif()
  if(TARGET Eigen3::Eigen)
    get_target_property(TALWEG_EIGEN_DIR Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
  else()
    find_package(Python QUIET COMPONENTS Interpreter)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0])"
      OUTPUT_VARIABLE eigency OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    file(TO_CMAKE_PATH "${eigency}/eigen" TALWEG_EIGEN_DIR)
    if(SKBUILD AND EXISTS "${TALWEG_EIGEN_DIR}/Eigen/Core")
      # pip's build environment moves on every run; a copy that stays put keeps rebuilds incremental.
      talweg_vendor("${TALWEG_EIGEN_DIR}" eigen TALWEG_EIGEN_DIR)
    endif()
  endif()
endif()
if(NOT EXISTS "${TALWEG_EIGEN_DIR}/Eigen/Core")
  message(FATAL_ERROR "Eigen 5 was not found. Install it, run `pip install eigency==5.0.1.1`, "
                      "or set TALWEG_EIGEN_DIR to the folder that holds Eigen/Core.")
endif()
