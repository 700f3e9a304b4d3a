/// The tool's ways to reuse a run: start from it, report it, and value plans of one's own.
module Unit.ReuseTests

open System.IO
open System.Text.Json
open Expecto
open Zbo

let private write (folder: string) (name: string) (text: string) =
    File.WriteAllText(Path.Combine(folder, name), text)

let private prepare (folder: string) (fault: string) (lines: string) (ofX: string) =
    Tool.prepare folder fault lines
    write folder "problem.toml" (File.ReadAllText(Path.Combine(folder, "problem.toml")).Replace("[y]", ofX + "\n[y]"))

let private evaluate folder (plans: string) arguments =
    write folder "plans.csv" plans
    Tool.run folder ([ "evaluate"; "problem.toml"; "plans.csv" ] @ arguments)

let private results (finished: Tool.Finished) =
    finished.Output.Trim().Split '\n' |> Array.map BilevelResult.FromJson

/// Two peaks in y, of which the start climbs the lower.
let private peaks (x: float[]) (y: float[]) =
    square x[0] - square (square y[0] - 1.0) + 0.5 * y[0]

let tests =
    testList "reuse" [
        test "a refused checkpoint names what differs, and a new run starts from it or from its JSON" {
            inFolder (fun folder ->
                let solve arguments =
                    Tool.run folder (Tool.solveArguments @ arguments)
                prepare folder "plain" "" "max = 1.5"
                let first = solve [ "--checkpoint"; "run.zbo" ]
                let reported = Tool.run folder [ "report"; "run.zbo"; "--json" ]
                Expect.equal
                    (reported.Output, Directory.GetFiles(folder, "*.html"))
                    (first.Output, [||])
                    "report --json"
                File.WriteAllText(Path.Combine(folder, "run.json"), first.Output, System.Text.Encoding.Unicode)
                prepare folder "plain" "[auto]\ntolerance = 1e-9" "max = 5"
                let refused = solve [ "--checkpoint"; "run.zbo"; "--seed"; "2" ]
                Tool.exits 2 refused
                for words in
                    [
                        "bounds of x"
                        "seed was 0, and is now 2"
                        "Tolerance was the default, and is now 1E-09"
                        "--start-from"
                    ] do
                    mentions words refused.Errors
                for earlier in [ "run.zbo"; "run.json" ] do
                    Tool.isSolved (solve [ "--start-from"; earlier; "--record"; earlier + ".csv" ])
                    Expect.equal ((Tool.lines folder (earlier + ".csv")).[1].Split(',').[5]) "1.5" "the first call"
                mentions "neither a checkpoint nor" (solve [ "--start-from"; "box.py" ]).Errors)
        }
        test "a checkpoint and a record of release 0.3.0 go on together" {
            inFolder (fun folder ->
                Tool.prepare folder "plain" ""
                for name in [ "release-0.3.0.zbo"; "release-0.3.0.csv" ] do
                    File.Copy(sample name, Path.Combine(folder, name))
                let finished =
                    Tool.run
                        folder
                        (Tool.solveArguments @ [ "--checkpoint"; "release-0.3.0.zbo"; "--record"; "release-0.3.0.csv" ])
                Tool.isSolved finished
                let before, after =
                    File.ReadAllLines(sample "release-0.3.0.csv"), Tool.lines folder "release-0.3.0.csv"
                Expect.sequenceStarts after before "the old rows"
                Expect.equal (after.Length - 1) ((Tool.field "evaluations" finished).GetInt32()) "the rows")
        }
        test "plans are valued by their headings, with their notes and constraints" {
            inFolder (fun folder ->
                prepare
                    folder
                    "limits"
                    "upper_constraints = [\"cap\"]\nlower_constraints = 1\nlower_equalities = 1"
                    "names = [\"thé\", \"café\"]"
                let plans = "Why,Cafe\u0301 (EUR),The\ntoday,1,1\n\"bold, new\",0,2\n"
                let found = results (evaluate folder plans [ "--json" ])
                nearAll 1e-4 [ 5.0; 1.0; 3.0; 2.0 ] [
                    for one in found do
                        yield! [ one.UpperValue; one.Y[0] ]
                ]
                let shown = evaluate folder plans []
                Tool.exits 0 shown
                mentions "line 3 (bold, new), which breaks a constraint" shown.Output)
        }
        test "a wrong plan is refused before any is paid for, and a failed one has no value" {
            inFolder (fun folder ->
                prepare folder "walled-logged" "" "max = 5"
                for plans, words in
                    [
                        "1,1\n9,1\n", "line 2: the problem does not allow"
                        "1;1\n1;2;3\n", "line 2: the row has 3 numbers"
                        "", "one plan in each row"
                    ] do
                    let refused = evaluate folder plans []
                    Tool.exits 2 refused
                    mentions words refused.Errors
                Expect.isEmpty (Tool.lines folder "calls") "calls"
                let partly = evaluate folder "2,1\n1,1\n" [ "--json" ]
                Tool.exits 1 partly
                Expect.equal
                    [ for one in results partly -> round one.UpperValue |> string ]
                    [ "NaN"; "5" ]
                    "the values")
        }
        test "the response of a worst case, or of a global search, is the best in y's box" {
            let within, cost = boxed [ -2.0 ] [ 2.0 ], objective (fun x y _ -> peaks x y)
            let worst = BilevelProblem(cost, cost, [ 0.0 ], [ -1.0 ], YSet = within, IsWorstCase = true)
            let twoCosts = BilevelProblem(cost, cost, [ 0.0 ], [ -1.0 ], YSet = within, MaximiseLower = true)
            for found in
                [
                    Bilevel.Respond(worst, [ 3.0 ])
                    Bilevel.Respond(twoCosts, [ 3.0 ], SolveOptions(Method = AutoMethod(Search = SearchKind.Global)))
                ] do
                nearAll 1e-3 [ 3.0; 1.0575; 9.5148 ] [ found.X[0]; found.Y[0]; found.UpperValue ]
                Expect.equal (found.StopReason, List.ofSeq found.Warnings) (StopReason.Converged, []) "the end"
            Expect.sequenceEqual (Bilevel.Hypergradient(worst, [ 3.0 ])).X [ 3.0 ] "x stays"
        }
        test "a plan's value costs no slope in x, unless that is asked for" {
            let plan = List.replicate 30 0.5
            let problem = problemOf (fun x y -> Array.sumBy square x + square y[0]) simpleLower plan [ 0.0 ]
            let moved = ref 0
            let watched =
                problem
                |> intercept (fun _ x _ _ value ->
                    moved.Value <- moved.Value + (if List.ofArray x = plan then 0 else 1)
                    value)
            let found = Bilevel.Respond(watched, plan)
            near 1e-6 7.75 found.UpperValue
            Expect.equal (moved.Value, found.Hypergradient, found.Stationarity.HasValue) (0, null, false) "slopes"
            inFolder (fun folder ->
                prepare folder "plain" "" ""
                nearAll
                    1e-4
                    [ -4.0; 2.0 ]
                    (results (evaluate folder "1,1\n" [ "--json"; "--hypergradient" ])).[0].Hypergradient)
        }
        test "a plan that is at its limit but for rounding breaks no constraint" {
            let problem = (simple ()).AtMost(Level.Upper, ConstraintFunction(fun x _ -> x[0]), 1.5)
            Expect.equal
                [ for x in [ 1.5 + 1e-9; 1.6 ] -> Bilevel.Respond(problem, [ x ]).Constraints[0].Violation > 0.0 ]
                [ false; true ]
                "broken"
        }
        test "numbers in flags are read whole, or refused" {
            inFolder (fun folder ->
                Tool.prepare folder "plain" ""
                Expect.equal
                    ((Tool.field
                        "maxEvaluations"
                        (Tool.run folder (Tool.solveArguments @ [ "--max-evaluations"; "1e4" ])))
                        .GetInt32())
                    10_000
                    "1e4"
                for flag, text, words in
                    [ "--target", "0,5", "comma"; "--max-time", "1,000", "comma"; "--seed", "1.5", "whole number" ] do
                    let refused = Tool.run folder (Tool.solveArguments @ [ flag; text ])
                    Tool.exits 2 refused
                    mentions words refused.Errors)
        }
        test "a full log or standard output loses neither the run nor its report" {
            inFolder (fun folder ->
                Tool.prepare folder "mortal" ""
                let arguments = Tool.solveArguments @ [ "--report"; "run.html" ]
                Tool.isSolved (Tool.inShell folder "\"$@\" 2>/dev/full" arguments)
                File.Delete(Path.Combine(folder, "run.html"))
                let full = Tool.inShell folder "\"$@\" >/dev/full" arguments
                Tool.exits 1 full
                mentions "\"stopReason\":\"converged\"" full.Errors
                Expect.isTrue (File.Exists(Path.Combine(folder, "run.html"))) "the report")
        }
        test "the tool rolls forward, ships no compiler, and names every package that it ships" {
            let beside (name: string) =
                File.ReadAllText(Path.Combine(__SOURCE_DIRECTORY__, "..", "..", "src", "Zbo.Cli", name))
            mentions "\"rollForward\": \"Major\"" (beside "bin/Release/net10.0/Zbo.Cli.runtimeconfig.json")
            let notices = beside "THIRD-PARTY-NOTICES.txt"
            let libraries =
                JsonDocument.Parse(beside "bin/Release/net10.0/Zbo.Cli.deps.json").RootElement.GetProperty "libraries"
            for one in
                libraries.EnumerateObject()
                |> Seq.filter (fun one -> one.Value.GetProperty("type").GetString() = "package") do
                mentions $"\n  {one.Name.Split('/')[0]}\n" notices
                Expect.isFalse (one.Name.Contains "CodeAnalysis" || one.Name.Contains "Humanizer") one.Name
        }
    ]
