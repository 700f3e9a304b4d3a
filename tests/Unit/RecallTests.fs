/// Reusing an earlier record, or a table of plans with their values.
module Unit.RecallTests

open System
open System.IO
open Expecto
open Zbo
open Unit.Contracts

let private valley =
    (fun (x: NamedValues) -> exp (x["a"] / 3.0) + x["b"]),
    fun (x: NamedValues) y ->
        square (y - 4.0) + 3.0 * square (x["a"] - x["c"]) + cosh (x["c"] - 2.0) + square (x["d"] - x["b"])

let private reals (most: float) = [
    for name in [ "a"; "b"; "c"; "d" ] -> Variable.Real(name, 0.0, most).StartingAt 0.5
]

let private priced (most: float) =
    List.updateAt 1 (Variable.Real("price", 0.0, most).StartingAt 5.0) offers

/// Runs a test with the record of one run, that run's calls and its result.
let private recorded (problem: BilevelProblem, log: Log) (test: string -> Log -> BilevelResult -> unit) =
    inFolder (fun folder ->
        let record = Path.Combine(folder, "calls.csv")
        test record log (Bilevel.Solve(problem, SolveOptions(Record = record))))

let private reusing (path: string) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(Reuse = path, Seed = 3))

let private repeats (before: Log) (log: Log) =
    let key (level, x, y) =
        level, x, (if level = Level.Respond then [||] else y)
    log |> Seq.map key |> Seq.filter (Set(Seq.map key before)).Contains |> Seq.length

let private table (text: string) (test: string -> unit) =
    inFolder (fun folder ->
        let path = Path.Combine(folder, "plans.csv")
        File.WriteAllText(path, text)
        test path)

let private ofRecords =
    testList "a record" [
        for name, costs, variables in [ "real variables", valley, reals; "choices", tariff, priced ] do
            for follower in followers do
                test $"of {name} with {follower} is not paid for again, and after a change of bounds saves calls" {
                    let create (most: float) =
                        let problem, log = stated follower calm costs (declared (variables most)) in exact problem, log
                    recorded (create 10.0) (fun record before earlier ->
                        let (problem, log), fresh = create 8.0, Bilevel.Solve(fst (create 8.0), SolveOptions(Seed = 3))
                        let result = reusing record problem
                        Expect.equal
                            (result.StopReason, int64 result.Reused)
                            (StopReason.Converged, earlier.Evaluations)
                            $"{result}"
                        nearAll 1e-2 fresh.X result.X
                        Expect.isLessThanOrEqual (repeats before log) 6 "recorded calls were made again"
                        Expect.equal (int64 log.Count) result.Evaluations "the calls that count"
                        // With the follower's cost, most calls go to checking the answer, which every run does afresh.
                        let saving = if follower = FollowerKind.Solver then 2L else 1L
                        Expect.isLessThan (saving * result.Evaluations) fresh.Evaluations "the calls")
                }

        test "outside today's bounds is never the answer, nor asked about" {
            recorded (stated FollowerKind.Solver calm valley (declared (reals 10.0))) (fun record _ _ ->
                let problem, log = stated FollowerKind.Solver calm valley (declared (reals 1.5))
                nearAll
                    1e-2
                    (solve (fst (stated FollowerKind.Solver calm valley (declared (reals 1.5))))).X
                    (reusing record problem).X
                Expect.all log (fun (_, x, _) -> Array.max x <= 1.5) "a call outside the bounds")
        }

        test "of noisy calls leads to the answer, with a true interval" {
            for follower in followers do
                let create () =
                    stated follower (Statements.normal 0 >> (*) 0.1) valley (declared (reals 10.0))
                recorded (create ()) (fun record _ _ ->
                    let result = reusing record (fst (create ()))
                    Expect.isGreaterThan result.Reused 0 $"{result}"
                    near (0.02 + 2.0 * result.UpperValueMargin.Value) 1.0 result.UpperValue)
        }

        test "of a model that has changed is not used" {
            for follower in followers do
                recorded (stated follower calm valley (declared (reals 10.0))) (fun record _ _ ->
                    let edited, _ = stated follower calm (fst valley >> (+) 0.5, snd valley) (declared (reals 10.0))
                    let result = reusing record edited
                    Expect.equal (result.Reused, List.ofSeq result.WarningCodes) (0, [ "reuse-changed" ]) $"{result}"
                    nearAll 1e-2 (solve edited).X result.X)
        }

        test "of a leader that maximises keeps its sign" {
            let create () =
                let problem, log =
                    stated FollowerKind.Solver calm (fst valley, fun x y -> -(snd valley x y)) (declared (reals 10.0))
                changed "MaximiseUpper" true problem, log
            recorded (create ()) (fun record _ _ ->
                let result = Bilevel.Solve(fst (create ()), SolveOptions(Reuse = record, MaxResponses = 6L))
                near 1e-4 -1.0 result.UpperValue)
        }

        test "is read as a spreadsheet saves it, and as a kill leaves it" {
            recorded (stated FollowerKind.Solver calm tariff (declared offers)) (fun record _ earlier ->
                let text, problem =
                    File.ReadAllText record, fst (stated FollowerKind.Solver calm tariff (declared offers))
                let reused (changed: string) =
                    File.WriteAllText(record, changed, Text.Encoding.UTF8)
                    int64 (Bilevel.Solve(problem, SolveOptions(Reuse = record, MaxResponses = 10L))).Reused
                Expect.equal
                    (reused (text.Replace(',', ';').Replace('.', ',').Replace("\n", "\r\n")))
                    earlier.Evaluations
                    "saved"
                Expect.equal (reused text[.. text.Length - 5]) (earlier.Evaluations - 1L) "torn"
                Expect.equal (reused (text + text)) (2L * earlier.Evaluations) "joined")
        }

        test "of another problem is refused before any call, and a checkpoint knows which was reused" {
            recorded (stated FollowerKind.Solver calm valley (declared (reals 10.0))) (fun record _ _ ->
                let other, log = stated FollowerKind.Solver calm valley (declared (List.take 3 (reals 10.0)))
                mentions
                    "line 1: the record is of another problem. It has the column 'd'"
                    (refusal (fun () -> reusing record other))
                Expect.isEmpty log "calls"
                let problem, _ = stated FollowerKind.Solver calm valley (declared (reals 8.0))
                let options reuse =
                    SolveOptions(Reuse = reuse, Checkpoint = record + ".zbo")
                same (Bilevel.Solve(problem, options record)) (Bilevel.Solve(problem, options record))
                mentions
                    "file to reuse"
                    (thrown<CheckpointException>(fun () -> Bilevel.Solve(problem, options null))).Message
                mentions
                    "same file"
                    (refusal (fun () -> Bilevel.Solve(problem, SolveOptions(Reuse = record, Record = record)))))
        }
    ]

let private ofTables =
    testList "a table" [
        test "as typed gives the start, and one that is at odds with the model is not used" {
            let rows =
                "Contract;Price (EUR);hours;tiers;band;fee;Value;Notes\nflat;5;;;;;1;as today\nPeak;7;7;-;-;-;0,6\ntiered;2,1;;banded;4,7;0,02;0,001;new\ngold;3;;;;;0\npeak;1;3;;;;\n"
            let run (text: string) (test: BilevelResult -> unit) =
                table text (fun path ->
                    test (
                        Bilevel.Solve(
                            fst (stated FollowerKind.Solver calm tariff (declared offers)),
                            SolveOptions(Reuse = path, MaxResponses = 8L)
                        )
                    ))
            run rows (fun result ->
                Expect.equal (result.Reused, result.Choice "contract") (3, "tiered") $"{result}"
                Expect.isLessThanOrEqual result.UpperValue 0.0011 "the value"
                Seq.iter2 mentions [ "line 5: contract is 'gold'"; "line 6: the value is no number" ] result.Warnings
                Expect.equal result.Warnings.Count 2 "the warnings")
            run (rows.Replace(";1;as", ";9;as")) (fun result ->
                Expect.contains result.WarningCodes "reuse-changed" $"{result}")
        }

        test "of poor plans does not lead a run away from a better start" {
            table "a,b,c,d,value\n0,0,9,9,881.3\n" (fun path ->
                let problem, _ = stated FollowerKind.Solver calm valley (declared (reals 10.0))
                let result = Bilevel.Solve(problem, SolveOptions(Reuse = path, MaxResponses = 6L))
                Expect.equal result.Reused 1 $"{result}"
                Expect.isLessThan result.UpperValue 8.0 $"{result}")
        }

        test "that is unclear is refused with its line" {
            for text, words in
                [
                    "a,b,c,d\n1,1,1,1\n", "line 1: exactly one column must hold the leader's value"
                    "a,b,c,d,cost,time\n1,1,1,1,1,1\n", "Name it 'value'"
                    "a,b,d,value\n1,1,1,1\n", "line 1: no column is named 'c'"
                    "p,q,value\n1,1,1\n", "names none of the variables"
                    "a,b,c,d,value\n1,1,one,1,1\n", "line 2, cell 3"
                ] do
                table text (fun path ->
                    mentions
                        words
                        (refusal (fun () ->
                            reusing path (fst (stated FollowerKind.Solver calm valley (declared (reals 10.0)))))))
        }
    ]

let tests = testList "recall" [ ofRecords; ofTables ]
