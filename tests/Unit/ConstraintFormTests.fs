/// Constraints through every form of the costs, checkpoints, programs and the cluster.
module Unit.ConstraintFormTests

open System
open System.Collections.Generic
open System.IO
open System.Threading.Tasks
open Expecto
open Zbo
open Unit.ConstraintTests

let private replyTo (point: Evaluation) =
    reply point.Level point.X point.Y :> IReadOnlyList<float>

let private forms =
    testList "forms" [
        test "spans, threads, awaiting, batches, asking and lambdas agree to the bit" {
            let expected = solve (projecting ())
            same expected (Bilevel.Solve(projecting (), SolveOptions(Workers = 3)))
            let awaited level =
                AsyncConstrainedObjective(fun x y _ values _ ->
                    let numbers = reply level (x.ToArray()) (y.ToArray())
                    Memory(numbers[1..]).CopyTo values
                    Task.FromResult numbers[0])
            same
                expected
                (Bilevel.Solve(
                    shell().WithAsyncConstrainedCosts(awaited Level.Upper, awaited Level.Lower),
                    SolveOptions(Workers = 4)
                ))
            same expected (solve (shell().WithBatchReplies(fun points -> [| for point in points -> replyTo point |])))
            use session = new BilevelSession(shell ())
            while not session.IsFinished do
                session.TellReplies [| for point in session.Ask() -> replyTo point |]
            same expected session.Result
            let part level k x y = (reply level x y)[k]
            (problemOf (part Level.Upper 0) (part Level.Lower 0) [ 0.5; 4.0 ] [ 3.0; 3.0; 0.0 ])
                .SubjectTo(Level.Upper, limit (part Level.Upper 1), "cap")
            |> zero Level.Lower (part Level.Lower 2)
            |> atMostZero Level.Lower (part Level.Lower 1)
            |> solve
            |> same expected
            let inCore =
                Core.Problem.from [| 0.5; 4.0 |] [| 3.0; 3.0; 0.0 |]
                |> Core.Model.create (Core.Costs.exact (part Level.Upper 0) (part Level.Lower 0))
                |> Core.Model.zero Core.Lower (part Level.Lower 2)
                |> Core.Model.atMostZero Core.Lower (part Level.Lower 1)
                |> Core.Model.atMostZero Core.Upper (part Level.Upper 1)
                |> Core.Model.solve
            Expect.sequenceEqual inCore.Outcome.X expected.X "x in F#"
            Expect.equal
                inCore.Constraints.Head.Multiplier
                (Some expected.Constraints[0].Multiplier.Value)
                "a multiplier in F#"
        }
        test "what cannot be done is refused by name" {
            let refusal (action: unit -> BilevelResult) =
                (thrown<ArgumentException>(action >> box)).Message
            for name, method in [ "penalty", penalty :> BilevelMethod; "hessian", hessian ] do
                mentions
                    $"The {name} method cannot handle constraints"
                    (refusal (fun () -> solveWith method 100 (projecting ())))
            let wide =
                problemOf simpleUpper simpleLower (List.replicate 150 0.0) (List.replicate 51 0.0)
                |> atMostZero Level.Upper simpleUpper
            mentions "200 variables" (refusal (fun () -> solve wide))
            mentions
                "limit is 400"
                (refusal (fun () ->
                    solve (
                        BilevelProblem([ 0.0 ], [ 0.0 ], LowerConstraints = Constraints 401)
                        |> withReplies (fun _ x _ _ -> x)
                    )))
            use session = new BilevelSession(shell ())
            mentions "[1.5] has 1" (thrown<ArgumentException>(fun () -> box (session.Tell(0, 1.5)))).Message
            let lazyCosts = shell () |> withReplies (fun level x y _ -> (reply level x y)[..1])
            mentions "did not fill in constraints[1]" (thrown<SolveException>(fun () -> solve lazyCosts)).Message
        }
        test "a checkpoint of format 2 resumes with no call repeated, and belongs to these constraints" {
            inFolder (fun folder ->
                let file, calls = Path.Combine(folder, "run.zbo"), ref 0L
                let stoppingAt (last: int64) =
                    use stop = new Threading.CancellationTokenSource()
                    let counted level x y _ =
                        calls.Value <- calls.Value + 1L
                        (if calls.Value = last then
                             stop.Cancel())
                        reply level x y
                    Bilevel.Solve(shell () |> withReplies counted, SolveOptions(Checkpoint = file), stop.Token)
                Expect.equal (stoppingAt 30L).StopReason StopReason.Cancelled "the first run"
                let resumed = stoppingAt 0L
                same (solve (projecting ())) resumed
                same resumed (Checkpoint.Read file)
                onlyRechecked 1 resumed.Evaluations calls.Value
                Expect.equal (Seq.head (File.ReadLines file)) "zbo-checkpoint 2" "the first line"
                let plain = problemOf simpleUpper simpleLower [ 0.5; 4.0 ] [ 3.0; 3.0; 0.0 ]
                mentions
                    "constraints"
                    (thrown<CheckpointException>(fun () -> Bilevel.Solve(plain, SolveOptions(Checkpoint = file))))
                        .Message)
        }
        test "the sample of format 2 opens whole" {
            let stored = Checkpoint.Read(sample "format-2.zbo")
            Expect.sequenceEqual (stored.Constraints |> Seq.map _.Name) [ "cap on prices"; "appetite" ] "constraints"
            Expect.equal stored.StopReason StopReason.Converged "the stop reason"
            use file = File.OpenRead(sample "format-2.zbo")
            Expect.equal (int64 (StoredRun.Read(file, "sample")).Values.Replies.Count) stored.Evaluations "replies"
        }
        test "the sample of format 2 goes on" {
            let model = "python3\nmodel.py"
            let reply level (x: float[]) (y: float[]) _ =
                if level = Level.Upper then
                    [| (1.0 - x[0]) * y[0] + (2.0 - x[1]) * y[1]; x[0] + x[1] - 8.0 |]
                else
                    let satiation = (square y[0] + square y[1] + y[0] * y[1]) / 2.0
                    [| satiation + (x[0] - 6.0) * y[0] + (x[1] - 8.0) * y[1]; y[0] + y[1] - 3.5 |]
            let problem =
                BilevelProblem(
                    [ 2.0; 2.0 ],
                    [ 1.0; 1.0 ],
                    Identity = $"{model}\n\n{model}",
                    XSet = boxed [ 0.0; 0.0 ] [ 10.0; 10.0 ],
                    YSet = boxed [ 0.0; 0.0 ] [ infinity; infinity ],
                    UpperConstraints = Constraints 1,
                    LowerConstraints = Constraints 1
                )
            inFolder (fun folder ->
                let file = Path.Combine(folder, "run.zbo")
                File.Copy(sample "format-2.zbo", file)
                let stored = Checkpoint.Read file
                let resumed = Bilevel.Solve(ConstraintTests.withReplies reply problem, SolveOptions(Checkpoint = file))
                Expect.equal resumed.StopReason StopReason.Converged $"{resumed}"
                nearAll 1e-4 [ 3.25; 4.75 ] resumed.X
                Expect.sequenceEqual resumed.History[stored.History.Count].X stored.X "where it went on from")
        }
    ]

let private declared = "upper_constraints = [\"cap\"]\nlower_constraints = 1\nlower_equalities = 1"

let private programs =
    let withFault fault lines check =
        inFolder (fun folder ->
            Tool.prepare folder fault lines
            check folder (Tool.run folder Tool.solveArguments))
    testList "programs" [
        for fault, mode in [ "limits", "persistent"; "limits-tagged", "persistent"; "limits-one-shot", "one-shot" ] do
            test $"constraints from a program: {fault}" {
                withFault fault $"{declared}\nmode = \"{mode}\"" (fun _ finished ->
                    Tool.exits 0 finished
                    nearAll 1e-3 [ 1.5; 0.5 ] [
                        for entry in (Tool.field "x" finished).EnumerateArray() -> entry.GetDouble()
                    ]
                    near 1e-2 2.0 (((Tool.field "constraints" finished)[0]).GetProperty("multiplier").GetDouble()))
            }
            test $"a wrong count is refused and quoted: {fault}" {
                withFault fault $"upper_constraints = 2\nmode = \"{mode}\"" (fun folder finished ->
                    Tool.exits 1 finished
                    mentions "10.25" finished.Errors
                    mentions "upper_constraints = 2" finished.Errors
                    Tool.exits 1 (Tool.run folder [ "check"; "problem.toml" ]))
            }
        test "no feasible point is exit code 1, and a paper method is bad input" {
            withFault "limits-impossible" declared (fun folder finished ->
                Tool.exits 1 finished
                mentions "No feasible point found. The worst constraint is cap" finished.Errors
                Expect.equal ((Tool.field "stopReason" finished).GetString()) "infeasible" "the stop reason"
                Tool.exits 2 (Tool.run folder [ "solve"; "problem.toml"; "--method"; "penalty" ]))
        }
        test "init's constraints can be switched on, and check shows them" {
            inFolder (fun folder ->
                Tool.exits 0 (Tool.run folder [ "init" ])
                for name, was, now in
                    [
                        "model.py", "= False", "= True"
                        "problem.toml", "# upper_con", "upper_con"
                        "problem.toml", "# lower_con", "lower_con"
                    ] do
                    File.WriteAllText(
                        Path.Combine(folder, name),
                        File.ReadAllText(Path.Combine(folder, name)).Replace(was, now)
                    )
                mentions
                    "appetite is -1.5 at the start, and holds"
                    (Tool.run folder [ "check"; "problem.toml" ]).Output
                mentions "Converged" (Tool.run folder [ "solve"; "problem.toml" ]).Output)
        }
        test "a cluster gives the local answer" {
            inFolder (fun folder ->
                let cluster = Cluster.Cluster(folder, "limits-logged", lines = declared)
                use worker = cluster.Worker [ "--workers"; "2" ]
                use solver = cluster.Solver []
                cluster.EqualsLocal solver)
        }
    ]

let tests = testList "constraints everywhere" [ forms; programs ]
