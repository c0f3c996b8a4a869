cmake_minimum_required(VERSION 3.21)
project(talweg VERSION 0.1.0 LANGUAGES CXX)

# With build isolation, scikit-build-core deletes the top CMakeFiles folder before each build.
# Building one folder further down keeps the objects, so a second `pip install .` is incremental.
if(SKBUILD AND PROJECT_IS_TOP_LEVEL)
  add_subdirectory(. objects)
  return()
endif()

# SKBUILD is 2, which if() takes as true and option() as false.
if(SKBUILD)
  set(for_pip ON)
endif()
option(TALWEG_PYTHON "Build the Python extension" ${for_pip})
option(TALWEG_TESTS "Build the C++ tests" OFF)
option(TALWEG_FUZZERS "Build the libFuzzer drivers; needs Clang" OFF)
option(TALWEG_UNITY "Compile files in batches, which speeds up a clean build" ${for_pip})
option(TALWEG_BENCH "Build the C++ benchmarks" OFF)
option(TALWEG_WERROR "Treat warnings as errors" OFF)
option(TALWEG_PRECOMPILE "Precompile the third-party headers" ON)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

# Copies a header folder into the build tree, touching only the files that differ.
function(talweg_vendor source name result)
  file(GLOB_RECURSE headers RELATIVE "${source}" "${source}/*")
  foreach(header IN LISTS headers)
    get_filename_component(folder "${PROJECT_BINARY_DIR}/vendor/${name}/${header}" DIRECTORY)
    file(MAKE_DIRECTORY "${folder}")
    file(COPY_FILE "${source}/${header}" "${PROJECT_BINARY_DIR}/vendor/${name}/${header}"
         ONLY_IF_DIFFERENT)
  endforeach()
  set(${result} "${PROJECT_BINARY_DIR}/vendor/${name}" PARENT_SCOPE)
endfunction()

if(TALWEG_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/FindTalwegEigen.cmake)
find_package(Threads REQUIRED)

# What every target of the project is compiled with.
add_library(talweg_settings INTERFACE)
target_include_directories(talweg_settings INTERFACE cpp/include)
target_include_directories(talweg_settings SYSTEM INTERFACE "${TALWEG_EIGEN_DIR}")
target_link_libraries(talweg_settings INTERFACE Threads::Threads)
if(MSVC)
  target_compile_options(talweg_settings INTERFACE /W3 /bigobj /Zc:preprocessor
                                                   $<$<BOOL:${TALWEG_WERROR}>:/WX>)
else()
  # -O3 is kept for the hot loops: elsewhere it only costs build time.
  target_compile_options(talweg_settings INTERFACE $<$<CONFIG:Release>:-O2> -fno-math-errno
                         -Wall -Wextra $<$<BOOL:${TALWEG_WERROR}>:-Werror>)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/src/*.cpp)
file(GLOB_RECURSE hot_loops CONFIGURE_DEPENDS cpp/src/*.simd.cpp)
list(REMOVE_ITEM sources ${hot_loops})

add_library(talweg_portable OBJECT ${sources})
target_link_libraries(talweg_portable PRIVATE talweg_settings)
set(objects $<TARGET_OBJECTS:talweg_portable>)
if(TALWEG_UNITY)
  # A batch is one folder, whose files use the same Eigen templates and keep their names distinct.
  set_target_properties(talweg_portable PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS sources)
    string(REGEX REPLACE ".*/cpp/src/([^/]+)/.*" "\\1" folder "${source}")
    set_source_files_properties("${source}" PROPERTIES UNITY_GROUP ${folder})
  endforeach()
endif()

# Each *.simd.cpp is built once per instruction set; see core/simd.hpp.
function(talweg_hot_loops set)
  add_library(talweg_${set} OBJECT ${hot_loops})
  target_link_libraries(talweg_${set} PRIVATE talweg_settings)
  # Eigen's special AVX-512 product kernels would take most of a minute to compile, per file.
  target_compile_definitions(talweg_${set} PRIVATE TALWEG_ISA=${set} Eigen=Eigen_${set}
                             EIGEN_USE_AVX512_GEMM_KERNELS=0 EIGEN_USE_AVX512_TRSM_KERNELS=0)
  target_compile_options(talweg_${set} PRIVATE ${ARGN})
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    # GCC 12 reports its own AVX-512 intrinsics as reading uninitialized values (GCC bug 105593).
    target_compile_options(talweg_${set} PRIVATE -fvect-cost-model=dynamic -fno-trapping-math
                           -Wno-maybe-uninitialized -Wno-uninitialized)
  endif()
  set(objects ${objects} $<TARGET_OBJECTS:talweg_${set}> PARENT_SCOPE)
endfunction()

talweg_hot_loops(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(talweg_settings INTERFACE TALWEG_WIDE_VECTORS)
  if(MSVC)
    talweg_hot_loops(avx2 /arch:AVX2)
    talweg_hot_loops(avx512 /arch:AVX512)
  else()
    talweg_hot_loops(avx2 -mavx2 -mfma)
    talweg_hot_loops(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)
  endif()
endif()

add_library(talweg STATIC ${objects})
add_library(talweg::talweg ALIAS talweg)
target_compile_features(talweg PUBLIC cxx_std_20)
target_include_directories(talweg INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_include_directories(talweg SYSTEM INTERFACE $<BUILD_INTERFACE:${TALWEG_EIGEN_DIR}>)
target_link_libraries(talweg PUBLIC Threads::Threads)

if(TALWEG_PRECOMPILE AND NOT TALWEG_UNITY)
  target_precompile_headers(talweg_portable PRIVATE <Eigen/Core>)
endif()

if(TALWEG_PYTHON)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "import pybind11; print(pybind11.get_include())"
                  OUTPUT_VARIABLE pybind11_headers OUTPUT_STRIP_TRAILING_WHITESPACE
                  COMMAND_ERROR_IS_FATAL ANY)
  file(TO_CMAKE_PATH "${pybind11_headers}" pybind11_headers)
  if(SKBUILD)
    talweg_vendor("${pybind11_headers}" pybind11 pybind11_headers)
  endif()
  file(GLOB_RECURSE bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  Python_add_library(_core MODULE WITH_SOABI ${bindings})
  target_include_directories(_core PRIVATE cpp/bindings)
  target_include_directories(_core SYSTEM PRIVATE "${pybind11_headers}")
  target_link_libraries(_core PRIVATE talweg_settings talweg)
  if(TALWEG_UNITY)
    set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 8)
  elseif(TALWEG_PRECOMPILE)
    target_precompile_headers(_core PRIVATE <pybind11/pybind11.h> <pybind11/numpy.h>
                              <pybind11/stl.h> <Eigen/Core>)
  endif()
endif()

if(TALWEG_TESTS)
  enable_testing()
  file(GLOB tests CONFIGURE_DEPENDS cpp/tests/*.cpp)
  add_executable(talweg_tests ${tests})
  target_link_libraries(talweg_tests PRIVATE talweg_settings talweg)
  if(TALWEG_PRECOMPILE)
    target_precompile_headers(talweg_tests PRIVATE <Eigen/Core>)
  endif()
  add_test(NAME talweg_tests COMMAND talweg_tests)
endif()

if(TALWEG_FUZZERS)
  foreach(subject kernel mps)
    add_executable(fuzz_${subject} cpp/fuzz/${subject}.cpp)
    target_link_libraries(fuzz_${subject} PRIVATE talweg_settings talweg)
    target_link_options(fuzz_${subject} PRIVATE -fsanitize=fuzzer)
  endforeach()
endif()

include(cmake/Install.cmake)

if(TALWEG_BENCH)
  add_subdirectory(bench/cpp)
endif()
