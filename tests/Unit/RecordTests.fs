/// The record of every call, and the replay of a checkpoint.
module Unit.RecordTests

open System
open System.IO
open System.Threading
open Expecto
open Zbo

let private inRun (check: (int -> SolveOptions) -> string -> unit) =
    inFolder (fun folder ->
        let record = Path.Combine(folder, "calls.csv")
        check
            (fun budget ->
                SolveOptions(
                    MaxEvaluations = int64 budget,
                    Checkpoint = Path.Combine(folder, "run.zbo"),
                    Record = record
                ))
            record)

let private rows (record: string) =
    File.ReadAllLines record |> Array.tail |> Array.map _.Split(',')

/// One row for each evaluation, whose value is the cost at its point.
let private isWhole (result: BilevelResult) (record: string) =
    let all = rows record
    // The calls that check the model on a resume have ids below 0.
    let own = all |> Array.filter (fun row -> int64 row[0] > 0L)
    Expect.equal
        (int64 own.Length, int64 (Array.distinctBy Array.head own).Length)
        (result.Evaluations, result.Evaluations)
        "the rows"
    for row in all do
        Expect.equal
            (float row[3])
            ((if row[1] = "upper" then simpleUpper else simpleLower) [| float row[5] |] [| float row[6] |])
            "a value"

let tests =
    testList "records" [
        test "a resumed run goes on in the file, with no row lost or repeated" {
            inRun (fun options record ->
                for budget in [ 40; 40; 5000; 5000 ] do
                    isWhole (Bilevel.Solve(simple (), options budget)) record
                Expect.hasLength
                    (rows record |> Array.filter (fun row -> int64 row[0] < 0L))
                    6
                    "two calls for each resume"
                Expect.all (rows record) (fun row -> float row[4] >= 0.0) "the seconds")
        }
        test "the calls that check the model have ids of their own, the same in a repeated run" {
            let found = ResizeArray()
            for _ in 1..2 do
                inRun (fun options record ->
                    for _ in 1..3 do
                        Bilevel.Solve(simple (), options 40) |> ignore
                    found.Add(rows record |> Array.map (fun row -> int64 row[0]) |> Array.filter ((>) 0L)))
            Expect.hasLength (Array.distinct found[0]) 4 "two calls for each resume"
            Expect.equal found[1] found[0] "the repeated run"
        }
        test "rows that a kill tore off come back from the checkpoint" {
            inRun (fun options record ->
                Bilevel.Solve(simple (), options 60) |> ignore
                File.WriteAllBytes(record, (File.ReadAllBytes record)[..700])
                isWhole (Bilevel.Solve(simple (), options 5000)) record)
        }
        test "calls that a kill kept from the checkpoint are not written twice" {
            inRun (fun options record ->
                let file = (options 5000).Checkpoint
                Bilevel.Solve(simple (), options 5000) |> ignore
                File.WriteAllBytes(file, let whole = File.ReadAllBytes file in whole[.. whole.Length / 2])
                isWhole (Bilevel.Solve(simple (), options 5000)) record)
        }
        test "a new run keeps an earlier record, and refuses any other file" {
            inRun (fun options record ->
                Bilevel.Solve(simple (), SolveOptions(Record = record, MaxEvaluations = 9L)) |> ignore
                let earlier = File.ReadAllText record
                let result = Bilevel.Solve(simple (), options 50)
                isWhole result record
                Expect.equal
                    (File.ReadAllText(record.Replace(".csv", ".1.csv")), List.ofSeq result.WarningCodes)
                    (earlier, [ "record" ])
                    "the old file"
                File.WriteAllText(record, "mine")
                mentions "something other than a record" (refusal (fun () -> Bilevel.Solve(simple (), options 50)))
                Expect.equal (File.ReadAllText record) "mine" "the file")
        }
        // The second has the same calls as far as the checkpoint goes, and other values after that.
        for name, change in
            [
                "throughout", (fun _ -> 1.0)
                "after the checkpoint's calls", fun call -> if call > 45 then 1.0 else 0.0
            ] do
            test $"a resumed run takes no row from a record that differs {name}" {
                inRun (fun options record ->
                    use source = new CancellationTokenSource()
                    let calls = ref 0
                    let counted (effect: int -> float) =
                        calls.Value <- 0
                        simple ()
                        |> intercept (fun _ _ _ _ value ->
                            calls.Value <- calls.Value + 1
                            value + effect calls.Value)
                    let stop call =
                        (if call = 40 then
                             source.Cancel())
                        0.0
                    Bilevel.Solve(counted stop, options 5000, source.Token) |> ignore
                    Bilevel.Solve(counted change, SolveOptions(Record = record, MaxEvaluations = 5000L)) |> ignore
                    let others = File.ReadAllText record
                    isWhole (Bilevel.Solve(simple (), options 5000)) record
                    Expect.equal (File.ReadAllText(record.Replace(".csv", ".2.csv"))) others "the other run's record")
            }
        test "names stay text and stay apart, and a solver's row has its answer" {
            inRun (fun options record ->
                let upper =
                    ConstrainedObjective(fun x _ _ limits ->
                        limits[0] <- x[0] - 9.0
                        7.0)
                BilevelProblem(
                    [ 1.0; 2.0; 3.0 ],
                    [ 0.0 ],
                    Follower = FollowerKind.Solver,
                    UpperConstraints = Constraints(1, Names = [| "@cap" |]),
                    XNames = [| "=1+1"; "a,\"é\""; "seed" |],
                    YNames = [| "seed" |]
                )
                    .WithConstrainedCosts(upper, upper)
                    .WithSolver(FollowerSolver(fun _ _ _ -> [ 5.0 ]))
                |> fun problem -> Bilevel.Solve(problem, options 2) |> ignore
                Expect.equal
                    (File.ReadAllLines record).[0]
                    "id,level,seed,value,seconds,'=1+1,\"a,\"\"é\"\"\",x.seed,y.seed,'@cap"
                    "the heading"
                Expect.equal (File.ReadAllBytes record).[0] 0xEFuy "the mark for Excel"
                Expect.equal
                    [ for row in rows record -> String.Join(' ', row[1], row[3], row[8], row[9]) ]
                    [ "respond  5 "; "upper 7 5 -8" ]
                    "the rows")
        }
        test "a full disk costs the record, and not the run" {
            let result = Bilevel.Solve(simple (), SolveOptions(Record = "/dev/full"))
            Expect.equal
                (result.StopReason, List.ofSeq result.WarningCodes)
                (StopReason.Converged, [ "record" ])
                "the result"
            mentions
                "cannot be written"
                (refusal (fun () -> Bilevel.Solve(simple (), SolveOptions(Record = "/no/such/folder.csv"))))
        }
        test "a replay can be stopped, and leaves the checkpoint as it was" {
            inRun (fun options _ ->
                let file = (options 5000).Checkpoint
                let whole, (problem, calls) = Bilevel.Solve(simple (), options 5000), counting (simple ())
                let before, seen = File.ReadAllBytes file, ref 0
                use source = new CancellationTokenSource()
                let stop _ =
                    seen.Value <- seen.Value + 1
                    source.Cancel()
                let stopped =
                    Bilevel.Solve(problem, SolveOptions(Checkpoint = file, OnProgress = Action<_> stop), source.Token)
                Expect.equal
                    (stopped.StopReason, seen.Value, calls.Value, stopped.Evaluations)
                    (StopReason.Cancelled, 1, 0L, whole.Evaluations)
                    "the stop"
                let slow =
                    SolveOptions(
                        Checkpoint = file,
                        MaxTime = TimeSpan.FromMilliseconds 1.0,
                        OnProgress = fun _ -> Thread.Sleep 1000
                    )
                mentions "time ran out while the checkpoint was being replayed" (Bilevel.Solve(problem, slow)).Advice
                Expect.equal (File.ReadAllBytes file) before "the checkpoint")
        }
        test "the time of a run adds up over its resumes" {
            inRun (fun options _ ->
                let slow =
                    simple ()
                    |> intercept (fun _ _ _ _ value ->
                        Thread.Sleep 5
                        value)
                Bilevel.Solve(slow, options 40) |> ignore
                let stored = (Checkpoint.Read (options 40).Checkpoint).Elapsed.Value
                Expect.isGreaterThan stored TimeSpan.Zero "the stored time"
                Expect.isGreaterThan
                    (Bilevel.Solve(simple (), options 40)).Elapsed.Value
                    stored
                    "the time after a resume")
        }
    ]
