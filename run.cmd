@echo off
rem What `run` does, for cmd and PowerShell. For instance: .\run.cmd restore --help, or .\run.cmd pytest
setlocal
if "%~1"=="" (
    echo usage: %~nx0 COMMAND [ARGUMENT...] 1>&2
    exit /b 2
)
set "root=%~dp0"
set "venv=%~dp0.venv"

rem Those who only restore need not wait for the test and lint tools.
set "part=development"
set "lock_as=--requirement"
for %%p in (restore psf-fit mmrestore) do if "%~1"=="%%p" set "part=product"
if "%part%"=="product" set "lock_as=--constraint"

rem An environment does not survive being moved.
set built_for="%root%"
if exist "%venv%\built-for" set /p built_for=<"%venv%\built-for"
if not %built_for%=="%root%" rmdir /s /q "%venv%"

for %%f in ("%root%pyproject.toml") do set "wanted=%%~zf %%~tf"
for %%f in ("%root%requirements.lock") do set "wanted=%wanted% %%~zf %%~tf"
set "held=nothing"
if exist "%venv%\%part%.stamp" set /p held=<"%venv%\%part%.stamp"
if "%held%"=="%wanted%" goto ready

rem Standard input and output belong to the command, which may be part of a pipeline.
pushd "%root%"
call :install <nul 1>&2
set "failed=%errorlevel%"
popd
if not "%failed%"=="0" exit /b 1

:ready
set "PATH=%venv%\Scripts;%PATH%"
%*
exit /b %errorlevel%

:install
echo Setting up "%venv%"; this happens once.
uv --version >nul 2>nul
if errorlevel 1 goto with_pip
if not exist "%venv%\Scripts\python.exe" uv venv --quiet --allow-existing "%venv%"
uv pip install --quiet --compile-bytecode --python "%venv%\Scripts\python.exe" %lock_as% requirements.lock --editable .
goto installed

:with_pip
if not exist "%venv%\Scripts\pip.exe" call :create python
if not exist "%venv%\Scripts\pip.exe" call :create py -3
if not exist "%venv%\Scripts\pip.exe" (
    echo error: mmrestore needs Python 3.11 or later; install it, or install uv, which fetches one
    exit /b 1
)
"%venv%\Scripts\python.exe" -m pip install --quiet --disable-pip-version-check %lock_as% requirements.lock --editable .

:installed
if errorlevel 1 exit /b 1
"%venv%\Scripts\python.exe" -m compileall -q cli psf restore
>"%venv%\built-for" echo "%root%"
>"%venv%\product.stamp" echo %wanted%
>"%venv%\%part%.stamp" echo %wanted%
exit /b 0

:create
%* -c "import sys; sys.exit(sys.hexversion < 0x030B0000)" >nul 2>nul
if not errorlevel 1 %* -m venv "%venv%"
exit /b 0
