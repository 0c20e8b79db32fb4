"""The child process of `trial.py`. It loads only OpenDSS, so that it starts quickly.

It reads the module search path and the commands as JSON. It writes a dot as it begins each
command, and at the end a line of JSON: OpenDSS's complaint, or null.
"""

import json
import os
import sys


def main() -> None:
    sys.path[:], commands, tolerated = json.load(sys.stdin)
    report = os.dup(1)
    os.dup2(2, 1)  # OpenDSS may print
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    from dss_python_backend import ffi, lib

    lib.DSS_Set_AllowForms(False)
    complaint = None
    for command in commands:
        os.write(report, b".")
        lib.Text_Set_Command(command.encode())
        message = ffi.string(lib.Error_Get_Description() or ffi.new("char[]", 1))
        if lib.Error_Get_Number() not in (0, tolerated):
            complaint = message.decode(errors="replace")
            break
    else:  # damage to its memory often shows only when that is read, or freed
        lib.Circuit_Get_AllBusVmagPu_GR()
        lib.Circuit_Get_AllElementLosses_GR()
        lib.PDElements_Get_AllCurrents_GR()
        lib.DSS_ClearAll()
    os.write(report, f"\n{json.dumps(complaint)}".encode())
    os._exit(0)


if __name__ == "__main__":
    main()
