/// The files and the messages that the tool leaves.
module Unit.OutputTests

open System
open System.IO
open Expecto
open Zbo
open Zbo.Cli

let private prepared (fault: string) (check: string -> unit) =
    inFolder (fun folder ->
        Tool.prepare folder fault ""
        check folder)

let tests =
    testList "output" [
        test "an option is never taken for a file's name" {
            prepared "plain" (fun folder ->
                for option in [ "--checkpoint"; "--report"; "--trace" ] do
                    let finished = Tool.run folder [ "solve"; "problem.toml"; option; "--json" ]
                    Tool.exits 2 finished
                    mentions $"{option} needs a value" finished.Errors
                Expect.isEmpty (Directory.GetFiles(folder, "-*")) "files")
        }
        test "a report goes into a pipe and through a link, and replaces neither" {
            prepared "plain" (fun folder ->
                let script =
                    """set -e; mkfifo pipe; cat pipe > piped & "$@" --report pipe; wait; test -p pipe
                       "$@" --seed 2 --report real; echo mine > link.tmp; ln -s real link; "$@" --report link; test -L link
                       "$@" --report /dev/stdout > both"""
                Tool.exits 0 (Tool.inShell folder script Tool.solveArguments)
                Expect.equal (Array.head (Tool.lines folder "piped")) "<!DOCTYPE html>" "the page"
                let page name =
                    Tool.lines folder name |> Array.filter (fun line -> not (line.Contains "<td>Time</td>"))
                Expect.equal (page "real") (page "piped") "through the link"
                Expect.equal (Array.tail (page "both")) (page "piped") "after the result"
                Expect.equal (Tool.lines folder "link.tmp") [| "mine" |] "a neighbour")
        }
        test "a pipe is no checkpoint, and a link to the problem is no trace" {
            prepared "plain" (fun folder ->
                Tool.exits 2 (Tool.inShell folder "mkfifo pipe; \"$@\" --checkpoint pipe" Tool.solveArguments)
                Tool.exits 2 (Tool.inShell folder "ln -s problem.toml link; \"$@\" --trace link" Tool.solveArguments))
        }
        test "an output replaces nothing but an earlier one of its own kind" {
            prepared "plain" (fun folder ->
                let solve arguments =
                    Tool.run folder (Tool.solveArguments @ "--max-evaluations" :: "30" :: arguments)
                let outputs = [
                    "--report", "run.html"
                    "--trace", "run.jsonl"
                    "--record", "run.csv"
                    "--checkpoint", "run.zbo"
                ]
                for _ in 1..2 do
                    Tool.exits 0 (solve (outputs |> List.collect (fun (flag, name) -> [ flag; name ])))
                File.WriteAllText(Path.Combine(folder, "index.html"), "<!DOCTYPE html><style></style>")
                File.WriteAllText(Path.Combine(folder, "poetry.lock"), "pinned")
                let contents () = [
                    for file in Array.sort (Directory.GetFiles folder) -> file, File.ReadAllBytes file
                ]
                let before = contents ()
                for flag, name in
                    [
                        "--report", "box.py"
                        "--report", "run.zbo"
                        "--report", "index.html"
                        "--trace", "run.csv"
                        "--record", "box.py"
                        "--checkpoint", "poetry"
                    ] do
                    let refused = solve [ flag; name ]
                    Tool.exits 2 refused
                    mentions name refused.Errors
                Expect.equal (contents ()) before "the files")
        }
        test "outputs are added to a job's log, in order" {
            prepared "plain" (fun folder ->
                let script =
                    """set -e; echo old > out; echo old > err; echo old > third; ln -s /dev/stderr link
                       "$@" --record /dev/stdout --trace link --report /dev/fd/3 >> out 2>> err 3>> third
                       "$@" --record /dev/stdout > new"""
                Tool.exits 0 (Tool.inShell folder script (Tool.solveArguments @ [ "--max-evaluations"; "30" ]))
                for name, second in [ "out", "id,level"; "err", "{\"iteration\""; "third", "<!DOCTYPE" ] do
                    Expect.stringStarts (File.ReadAllText(Path.Combine(folder, name))) $"old\n{second}" name
                let lines = Tool.lines folder "new"
                Expect.equal
                    (int64 lines.Length)
                    (BilevelResult.FromJson(Array.last lines).Evaluations + 2L)
                    "the rows")
        }
        test "a whole number is printed with all its digits, under noise too" {
            let noise = NoiseEstimate(NoiseKind.Seeded, 1.0)
            let result =
                BilevelResult(
                    X = [| 1234567.0 |],
                    Y = [| 7654321.0 |],
                    UpperNoise = noise,
                    LowerNoise = noise,
                    XRanges = [| VariableRange(1234565.0, 1234560.0, 1234570.0) |]
                )
            let page = Reports.Report.ToHtml result
            let outcome =
                Core.Problem.from [| 1234567.0 |] [| 0.0 |]
                |> Core.Solve.respond (Core.Costs.exact simpleUpper simpleLower)
            for digits, text in
                [
                    "1234567", $"{result}"
                    "7654321", $"{result}"
                    "1234567", page
                    "1234565", page
                    "1234567", $"{outcome}"
                ] do
                mentions digits text
        }
        test "what a program says of a failure is shown, though the run succeeds" {
            for fault, words in [ "raises", "ValueError: bad price"; "catches", "mesh failed" ] do
                prepared fault (fun folder ->
                    let finished = Tool.run folder Tool.solveArguments
                    Tool.isSolved finished
                    Expect.equal (Tool.occurrences words finished.Errors) 1 finished.Errors)
        }
        test "an error of fsync gets a warning, once" {
            prepared "plain" (fun folder ->
                let failing = "strace -f -qq --seccomp-bpf -o /dev/null -e trace=fsync -e inject=fsync:error=ENOSPC"
                if (Tool.inShell folder $"{failing} true" []).Code <> 0 then
                    skiptest "strace cannot run here"
                let finished =
                    Tool.inShell folder $"{failing} \"$@\"" [ "solve"; "problem.toml"; "--checkpoint"; "run.zbo" ]
                Tool.exits 0 finished
                let told = finished.Errors + finished.Output
                Expect.equal (Tool.occurrences "cannot be written (No space left on device)" told) 1 told)
        }
        test "an error is printed once" {
            prepared "broken" (fun folder ->
                let finished = Tool.run folder [ "solve"; "problem.toml" ]
                let told = finished.Errors + finished.Output
                for words in [ "The black box failed"; "licence server not found"; "exited with code 1" ] do
                    Expect.equal (Tool.occurrences words told) 1 told)
        }
        test "progress stays whole at 50 columns" {
            let status =
                RunStatus(
                    1_234_567L,
                    10_000_000L,
                    TimeSpan.FromHours 3.0,
                    [| "iteration 1234"; "upper value -1.23456E-100" |]
                )
            let lines = List.ofSeq (ProgressText.ForTerminal(status, 50))
            Expect.all lines (fun line -> line.Length < 50) "a line wraps"
            for fact in [ "12%"; "1,234,567 of 10,000,000"; "up to 3.0 h left"; "iteration 1234"; "-1.23456E-100" ] do
                Expect.exists lines (fun line -> line.Contains fact) fact
        }
        test "progress moves with every evaluation" {
            let watcher, seen = RunWatcher(null), ResizeArray()
            let watched =
                simple ()
                |> intercept (fun _ _ _ _ value ->
                    seen.Add(watcher.Status().Evaluations)
                    value)
            let result =
                Bilevel.Solve(watched, watcher.Watch(SolveOptions(Method = penalty, MaxEvaluations = 500L)))
            Expect.sequenceEqual seen [ 0L .. result.Evaluations - 1L ] "the counts"
            Expect.equal
                (watcher.Status().Budget, watcher.Status().Left.HasValue)
                (500L, true)
                "the budget and the time"
        }
    ]
