# Two components: `python` is what a wheel adds to python/talweg, and `development` is the C++
# library for find_package(talweg).
file(GLOB eigen_licences "${TALWEG_EIGEN_DIR}/COPYING.*")

if(TALWEG_PYTHON AND SKBUILD)
  install(TARGETS _core LIBRARY DESTINATION talweg COMPONENT python)

  # The extension holds code from Eigen and pybind11, so their licences travel with it.
  if(NOT EXISTS "${TALWEG_EIGEN_DIR}/COPYING.MPL2")
    message(WARNING "${TALWEG_EIGEN_DIR} has no COPYING.MPL2: add it before you share this wheel.")
  endif()
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import importlib.metadata as m; \
print(*(f.locate().as_posix() for f in m.files('pybind11') if f.name == 'LICENSE'), sep=';')"
    OUTPUT_VARIABLE pybind11_licences OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  foreach(library eigen pybind11)
    install(FILES ${${library}_licences} DESTINATION "${SKBUILD_METADATA_DIR}/licenses/${library}"
            COMPONENT python)
  endforeach()
endif()

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME development)

# These are the public C++ interface, and must include no others.
foreach(header
    constrained/quadratic_program constrained/sparse constrained/sqp
    core/function core/interrupt core/monitor core/scalar_result core/types core/verdict
    derivatives/dual derivatives/functor
    least_squares/linear least_squares/loss least_squares/nonlinear
    line_search/line_search
    linear_programs/mps linear_programs/program linear_programs/solve
    minimize/minimize minimize/scalar
    roots/scalar roots/system)
  get_filename_component(folder "${header}" DIRECTORY)
  install(FILES "cpp/include/talweg/${header}.hpp"
          DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}/talweg/${folder}")
endforeach()
target_include_directories(talweg INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

# An Eigen that CMake found can be found again. Any other is installed alongside.
if(TARGET Eigen3::Eigen)
  set(uses_installed_eigen TRUE)
  target_link_libraries(talweg INTERFACE $<INSTALL_INTERFACE:Eigen3::Eigen>)
else()
  set(uses_installed_eigen FALSE)
  set(bundled_eigen "${CMAKE_INSTALL_INCLUDEDIR}/talweg/eigen")
  install(DIRECTORY "${TALWEG_EIGEN_DIR}/Eigen" DESTINATION "${bundled_eigen}")
  install(FILES ${eigen_licences} DESTINATION "${bundled_eigen}")
  target_include_directories(talweg INTERFACE $<INSTALL_INTERFACE:${bundled_eigen}>)
endif()

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/talweg")
install(TARGETS talweg EXPORT talweg)
install(EXPORT talweg NAMESPACE talweg:: FILE talwegTargets.cmake DESTINATION "${package_folder}")
configure_file(cmake/talwegConfig.cmake.in talwegConfig.cmake @ONLY)
write_basic_package_version_file(talwegConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES "${PROJECT_BINARY_DIR}/talwegConfig.cmake"
              "${PROJECT_BINARY_DIR}/talwegConfigVersion.cmake" DESTINATION "${package_folder}")
install(FILES LICENSE NOTICE DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/talweg")
