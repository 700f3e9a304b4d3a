/// Programs that cannot start, that prompt, or that would outlive the tool.
module Unit.LaunchTests

open System
open System.IO
open Expecto
open Zbo
open Zbo.Cli

let private script (folder: string) (name: string) (text: string) =
    let path = Path.Combine(folder, name)
    Directory.CreateDirectory(Path.GetDirectoryName path) |> ignore
    File.WriteAllText(path, text)
    File.SetUnixFileMode(path, enum 0o755)

let private state (folder: string) (command: string) (lines: string) =
    File.WriteAllText(
        Path.Combine(folder, "problem.toml"),
        $"command = [{command}]\nmode = \"one-shot\"\n{lines}\n{Tool.variables}"
    )

let private check folder =
    Tool.run folder [ "check"; "problem.toml" ]

/// Starts a run whose program waits, and ignores the signal to end.
let private stuck (folder: string) =
    script
        folder
        "sim"
        "#!/bin/sh\ntrap '' TERM\necho $$ >> pids\n[ $(wc -l < pids) -gt 5 ] && touch waiting && exec sleep 60\necho $(wc -l < pids)\n"
    state folder "\"./sim\"" ""
    let running =
        Tool.start folder (Tool.solveArguments @ [ "--checkpoint"; "run.zbo"; "--trace"; "trace"; "--report"; "pipe" ])
    Tool.waitFor "the program" (fun () -> File.Exists(Path.Combine(folder, "waiting")))
    running

let tests =
    testList "launching" [
        for name, command, text, words in
            [
                "no #! line", "\"./sim\"", "echo 1\n", "no #! line"
                "CRLF", "\"./sim\"", "#!/usr/bin/env sh\r\necho 1\r\n", "Windows line ends"
                "CRLF, under its shell", "\"sh\", \"sim\"", "if true; then\r\necho 1\r\nfi\r\n", "Windows line ends"
                "a missing interpreter", "\"./sim\"", "#!/no/such/shell\n", "'#!/no/such/shell' is not there"
            ] do
            test $"a script with {name} gets advice" {
                inFolder (fun folder ->
                    script folder "sim" text
                    state folder command ""
                    mentions words (check folder).Errors)
            }
        test "a job that is suspended for longer than its timeout has no failed evaluation" {
            inFolder (fun folder ->
                Tool.prepare folder "waits" "timeout = 4"
                File.WriteAllText(Path.Combine(folder, "wait"), "")
                use running = Tool.start folder Tool.solveArguments
                Tool.waitFor "the program" (fun () -> (Tool.lines folder "waiting").Length > 0)
                running.Signal("STOP", Tool.lines folder "waiting")
                Threading.Thread.Sleep 4500
                running.Signal("CONT", Tool.lines folder "waiting")
                Threading.Thread.Sleep 200
                File.Delete(Path.Combine(folder, "wait"))
                Expect.equal ((Tool.field "failedEvaluations" (running.Finish())).GetInt32()) 0 "the failures")
        }
        test "the model that init writes does what its problem file offers" {
            inFolder (fun folder ->
                Tool.exits 0 (Tool.run folder [ "init" ])
                let model, stated =
                    Path.Combine(folder, "model.py"), File.ReadAllText(Path.Combine(folder, "problem.toml"))
                let answer (lines: string) =
                    File.WriteAllText(Path.Combine(folder, "problem.toml"), $"noise = 'none'\n{lines}\n{stated}")
                    File.WriteAllText(Path.Combine(folder, "plan"), "2 3")
                    (BilevelResult.FromJson (Tool.run folder [ "evaluate"; "problem.toml"; "plan"; "--json" ]).Output)
                        .Y
                for lines in [ "follower = 'solver'"; "follower = 'both'"; "follower = 'solver'\nmode = 'one-shot'" ] do
                    nearAll 1e-9 [ 2.0; 4.0 ] (answer lines)
                File.WriteAllText(model, File.ReadAllText(model).Replace("CONSTRAINED = False", "CONSTRAINED = True"))
                for follower in [ "cost"; "both" ] do
                    nearAll
                        1e-6
                        [ 0.75; 2.75 ]
                        (answer $"follower = '{follower}'\nupper_constraints = 1\nlower_constraints = 1"))
        }
        test "check warns of a second answer, and refuses what solve would" {
            inFolder (fun folder ->
                script folder "sim" "#!/bin/sh\necho 0.5\necho done\necho 12\n"
                state folder "\"./sim\"" ""
                mentions "'0.5' and then '12'" (check folder).Errors
                state folder "\"./sim\"" "[auto]\nsearch = \"global\""
                Tool.exits 2 (check folder))
        }
        test "a program is found above a linked folder" {
            inFolder (fun folder ->
                script folder "real/bin/sim" "#!/bin/sh\necho 1\n"
                state (Directory.CreateDirectory(Path.Combine(folder, "real", "case")).FullName) "\"../bin/sim\"" ""
                Directory.CreateSymbolicLink(Path.Combine(folder, "link"), "real/case") |> ignore
                Tool.exits 0 (Tool.run folder [ "check"; "link/problem.toml" ]))
        }
        test "a program starts in its folder without the newer call of the C library" {
            inFolder (fun folder ->
                let launch (path: string) =
                    Launch(path, [| path; "-c"; "pwd; echo \"$0\""; "a b" |], folder, [])
                use child = new PosixProcess(launch "/bin/sh", false)
                Expect.equal
                    ((new StreamReader(child.Output)).ReadToEnd())
                    $"{folder}\na b\n"
                    "its folder and its argument"
                child.Kill()
                Expect.throwsT<ComponentModel.Win32Exception>
                    (fun () -> new PosixProcess(launch "/no/such", false) |> ignore)
                    "a missing program")
        }
        test "a program that prompts on the terminal stops the run with advice" {
            inFolder (fun folder ->
                script folder "sim" "#!/bin/sh\nhead -n 1 /dev/tty\necho 1\n"
                state folder "\"./sim\"" ""
                let onTerminal =
                    "python3 -c 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))' \"$@\" </dev/null"
                let finished = Tool.inShell folder onTerminal Tool.solveArguments
                Tool.exits 1 finished
                mentions "asks for input on the terminal" finished.Output)
        }
        test "the trace is written at once, and a killed tool takes its program with it" {
            inFolder (fun folder ->
                use running = stuck folder
                Expect.hasLength (Tool.lines folder "trace") 1 "the first iteration's line"
                running.Kill()
                Tool.waitFor "the program to end" (fun () ->
                    not (Array.exists Tool.isAlive (Tool.lines folder "pids"))))
        }
        test "a second Ctrl+C ends the tool at once, with the checkpoint whole" {
            inFolder (fun folder ->
                // Nothing reads the report's pipe, so after one signal the tool would wait for ever.
                Tool.inShell folder "mkfifo pipe" [] |> ignore
                use running = stuck folder
                Tool.waitFor "the tool to end" (fun () ->
                    running.Interrupt()
                    Threading.Thread.Sleep 300
                    running.HasExited)
                Tool.exits 130 (running.Finish())
                script folder "sim" "#!/bin/sh\necho 1\n"
                let resumed =
                    Tool.run folder (Tool.solveArguments @ [ "--checkpoint"; "run.zbo"; "--max-evaluations"; "200" ])
                mentions "which holds 5 evaluations" resumed.Errors)
        }
        test "a file system without locks gets a warning" {
            inFolder (fun folder ->
                Tool.prepare folder "plain" ""
                let lockless =
                    "touch run.zbo; strace -f -o /dev/null -P run.zbo -e trace=fcntl,flock -e inject=fcntl,flock:error=ENOSYS \"$@\""
                let finished =
                    Tool.inShell
                        folder
                        lockless
                        (Tool.solveArguments @ [ "--checkpoint"; "run.zbo"; "--max-evaluations"; "10" ])
                Tool.exits 0 finished
                mentions "gives no lock" finished.Errors)
        }
        test "a solver's answer may pass a megabyte" {
            inFolder (fun folder ->
                script
                    folder
                    "sim"
                    "#!/bin/sh\n[ $ZBO_LEVEL = upper ] && echo 1 || yes 0.1234567890123456 | head -n 80000 | tr '\\n' ' '\n"
                state folder "\"./sim\"" "follower = \"solver\""
                File.WriteAllText(
                    Path.Combine(folder, "problem.toml"),
                    File
                        .ReadAllText(Path.Combine(folder, "problem.toml"))
                        .Replace("start = [0, 0]", "start = 0\nsize = 80000")
                )
                let finished = Tool.run folder (Tool.solveArguments @ [ "--max-evaluations"; "2" ])
                Expect.equal ((Tool.field "y" finished).[79_999].GetDouble()) 0.1234567890123456 finished.Errors)
        }
    ]
