/// External programs that misbehave, through the real tool.
module Unit.ProgramTests

open System
open System.Globalization
open System.IO
open Expecto
open FsCheck
open Zbo.Cli

let private withFault (fault: string) (lines: string) (check: string -> Tool.Finished -> unit) =
    inFolder (fun folder ->
        Tool.prepare folder fault lines
        check folder (Tool.run folder Tool.solveArguments))

let private parse (line: string) = Reply.Parse(line.AsSpan())

let private replies =
    testList "replies" [
        testPropertyWithConfig
            seeded
            "a number survives every way of printing it"
            (fun (NormalFloat value) (padding: byte) ->
                let text (format: string) =
                    value.ToString(format, CultureInfo.InvariantCulture)
                for form in [ text "R"; text "E16"; (text "E16").Replace('E', 'D'); (text "e16").Replace("-", "−") ] do
                    let bare, tagged =
                        parse (String(' ', int padding) + form + " \r"), parse $"{{\"id\": 7, \"value\": {form}}}"
                    Expect.equal
                        (bare.Kind, bare.Value, tagged.Kind, tagged.Value, tagged.Id)
                        (ReplyKind.Number, value, ReplyKind.Tagged, value, 7L)
                        form)
        testPropertyWithConfig
            seeded
            "a log line is never an answer"
            (fun (NonNull(text: string)) (NormalFloat value) ->
                for line in [ $"log {text} {value}"; $"{value} seconds {text}"; $"{value} {value}" ] do
                    Expect.equal
                        (Reply.Parse(line, Zbo.Level.Upper, ProgramSpec([||], [||], "", false, Nullable()))).Kind
                        ReplyKind.Chatter
                        line)
        test "only top-level fields count, an error outweighs a value, and a solver's y does too" {
            let numbers level (fields: string) =
                let reply = Reply.Parse($"{{\"id\": 1, {fields}}}".AsSpan(), level)
                if reply.Kind = ReplyKind.Chatter then
                    "chatter"
                else
                    String.Join(' ', Array.append [| reply.Value |] reply.Rest)
            for level, fields, expected in
                [
                    Zbo.Level.Respond, """ "value": 0, "y": [2, 3] """, "2 3"
                    Zbo.Level.Respond, """ "value": 4 """, "4"
                    Zbo.Level.Respond, """ "y": [2], "error": "no fixed point" """, "NaN"
                    Zbo.Level.Upper, """ "y": [2], "value": 5 """, "5"
                    Zbo.Level.Upper, """ "y": [2] """, "chatter"
                    Zbo.Level.Upper, """ "mesh": {"id": 9, "value": 0.25, "error": "x"}, "value": 5 """, "5"
                    Zbo.Level.Upper, """ "log": [{"value": 1}] """, "chatter"
                    Zbo.Level.Upper, """ "note": "a, \"value\": 1 }", 'value': 5 """, "5"
                    Zbo.Level.Upper, """ "value": 0, "error": "mesh failed" """, "NaN"
                    Zbo.Level.Upper, """ "value": 0, "error": true """, "NaN"
                    Zbo.Level.Upper, """ "value": 5, "error": null """, "5"
                    Zbo.Level.Upper, """ "value": 5, "error": "" """, "5"
                ] do
                Expect.equal (numbers level fields) expected fields
            Expect.isTrue
                (parse """{"id": 1, "value": 5, "error": 0.01}""").HasNumericError
                "a number may be a residual"
        }
        test "failures, Fortran's long exponent and the decimal comma" {
            for line in
                [
                    "nan"
                    "-nan(ind)"
                    "NaN"
                    "-inf"
                    "Infinity"
                    "1.#INF"
                    "{\"id\":1,\"value\":NaN}"
                    "{\"id\":1,\"value\":null}"
                    "{\"id\":1,\"error\":\"no\"}"
                ] do
                Expect.isTrue ((parse line).Kind <> ReplyKind.Chatter && not (Double.IsFinite (parse line).Value)) line
            Expect.equal (parse "0.15-100").Value 0.15e-100 "no letter"
            for line in [ "1,5"; "-1,5e-3"; "{\"id\":1,\"value\":1,5}" ] do
                Expect.equal (parse line).Kind ReplyKind.DecimalComma line
        }
    ]

let private programs =
    testList "programs" [
        for fault in [ "plain"; "fortran"; "tagged"; "chatter"; "banner"; "flood" ] do
            test $"{fault} output is read rightly" {
                withFault fault "" (fun _ finished ->
                    Tool.isSolved finished
                    Expect.equal ((Tool.field "failedEvaluations" finished).GetInt32()) 0 "failures")
            }
        for fault, words in
            [
                "comma", "decimal comma"
                "wrong-id", "with the id 6"
                "twice", "two bare numbers"
                "endless", "longer than the limit"
                "broken", "licence server not found"
            ] do
            test $"a {fault} program stops the run with the cause" {
                withFault fault "" (fun _ finished ->
                    Tool.exits 1 finished
                    mentions words finished.Errors)
            }
        test "a bare number in a slow model's log stops the run before it can shift the answers" {
            withFault "slow-logger" "" (fun _ finished ->
                Tool.exits 1 finished
                mentions "out of step" finished.Errors)
        }
        test "a program that dies is started again" {
            withFault "mortal" "" (fun folder finished ->
                Tool.isSolved finished
                Expect.equal
                    ((Tool.field "failedEvaluations" finished).GetInt32())
                    ((Tool.lines folder "pids").Length - 1)
                    "one failure for each death")
        }
        test "a timeout ends the process tree" {
            withFault "hangs" "timeout = 4" (fun folder finished ->
                Tool.isSolved finished
                mentions "timeout" finished.Errors
                Tool.noneIsLeft folder)
        }
        test "no child outlives a normal end" {
            withFault "parent" "" (fun folder finished ->
                Tool.isSolved finished
                Tool.noneIsLeft folder)
        }
        test "a program has time to exit" {
            withFault "tidy" "" (fun folder _ -> Expect.hasLength (Tool.lines folder "tidied") 1 "it was cut short")
        }
        test "silence gets a warning, and Ctrl+C ends the wait" {
            inFolder (fun folder ->
                Tool.prepare folder "unflushed" ""
                use running = Tool.start folder Tool.solveArguments
                Tool.waitFor "the warning" (fun () -> running.Errors.Contains "unflushed output")
                running.Interrupt()
                Tool.exits 130 (running.Finish())
                Tool.noneIsLeft folder)
        }
        test "Ctrl+C saves and prints the answer so far" {
            inFolder (fun folder ->
                Tool.prepare folder "seeded-slow-logged" "method = \"penalty\""
                use running = Tool.start folder (Tool.solveArguments @ [ "--checkpoint"; "run.zbo" ])
                Tool.waitFor "an iteration" (fun () -> (Tool.lines folder "calls").Length > 1100)
                running.Interrupt()
                let finished = running.Finish()
                Tool.exits 130 finished
                Expect.equal
                    (Zbo.Checkpoint.Read(Path.Combine(folder, "run.zbo")).ToJson())
                    (finished.Output.Trim())
                    "the checkpoint"
                Expect.isGreaterThan ((Tool.field "iterations" finished).GetInt32()) 0 "iterations")
        }
        test "a command that is not there is named" {
            inFolder (fun folder ->
                File.WriteAllText(
                    Path.Combine(folder, "problem.toml"),
                    "command = [\"no-such-model\"]\n" + Tool.variables
                )
                let finished = Tool.run folder Tool.solveArguments
                Tool.exits 1 finished
                mentions "'no-such-model' cannot be started" finished.Errors)
        }
        test "each level can have its own command" {
            withFault "upper" "lower_command = [\"python3\", \"box.py\", \"lower\"]" (fun folder finished ->
                Tool.isSolved finished
                Expect.hasLength (Tool.lines folder "pids") 2 "programs")
        }
        test "one-shot programs get a file, and each worker a folder" {
            withFault "one-shot" "mode = \"one-shot\"\nworkers = 2" (fun folder finished ->
                Tool.isSolved finished
                Expect.hasLength
                    (Tool.lines folder "folders" |> Array.map (fun line -> line.Split(' ', 2)[1]) |> Array.distinct)
                    2
                    "folders"
                File.WriteAllText(Path.Combine(folder, "refuse"), "")
                let refused = Tool.run folder Tool.solveArguments
                Tool.exits 1 refused
                mentions "exited with code 1" refused.Errors)
        }
        test "the locale and the workers change nothing, and the trace ends at the answer" {
            withFault "plain" "" (fun folder plain ->
                use german =
                    Tool.startWith
                        [ "LC_ALL", "de_DE.UTF-8"; "LANG", "de_DE.UTF-8" ]
                        folder
                        (Tool.solveArguments @ [ "--workers"; "3"; "--trace"; "trace" ])
                Expect.equal (german.Finish()).Output plain.Output "the result"
                mentions $"""{(Tool.field "x" plain).GetRawText()}""" (Array.last (Tool.lines folder "trace")))
        }
        test "init writes a problem that check passes and solve solves, and overwrites nothing" {
            inFolder (fun folder ->
                Tool.exits 0 (Tool.run folder [ "init" ])
                mentions "No protocol mistake" (Tool.run folder [ "check"; "problem.toml" ]).Output
                let solved = Tool.run folder [ "solve"; "problem.toml"; "--json" ]
                nearAll 5e-5 [ 3.5; 5.0 ] [
                    for entry in (Tool.field "x" solved).EnumerateArray() -> entry.GetDouble()
                ]
                mentions "price of tea" solved.Output
                Tool.exits 2 (Tool.run folder [ "init" ]))
        }
        test "check reports noise that the seed replays, and a protocol mistake" {
            inFolder (fun folder ->
                Tool.prepare folder "seeded" ""
                mentions "that the seed replays" (Tool.run folder [ "check"; "problem.toml" ]).Output
                Tool.prepare folder "twice" ""
                Tool.exits 1 (Tool.run folder [ "check"; "problem.toml" ]))
        }
        test "wrong arguments exit with 2 before any evaluation" {
            inFolder (fun folder ->
                Tool.prepare folder "plain" ""
                for extra in
                    [
                        [ "--workers"; "0" ]
                        [ "--method"; "newton" ]
                        [ "--frobnicate" ]
                        [ "--trace"; "problem.toml" ]
                        [ "--report"; "no/such/folder.html" ]
                        [ "--checkpoint"; "box.py" ]
                        [ "--listen"; "nonsense" ]
                    ] do
                    Tool.exits 2 (Tool.run folder (Tool.solveArguments @ extra))
                Tool.exits 2 (Tool.run folder [ "solve"; "missing.toml" ])
                Expect.isEmpty (Tool.lines folder "pids") "programs started")
        }
    ]

let tests = testList "tool" [ replies; programs ]
