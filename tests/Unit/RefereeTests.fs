/// Each of the referee's rules, against a search that says whatever a test wants it to.
module Unit.RefereeTests

open System
open Expecto
open Zbo.Core

/// A black box in one x and one y, whose follower copies x unless its solver or its cost is changed.
type private Scene = {
    Layout: Layout
    Leader: float -> float -> int -> float list
    Follower: float -> float -> float list
    Solver: float -> float -> int -> float
    At: float * float
    Gap: float option
    Tell: Candidate -> Candidate
}

/// ψ = (x − 1)² + (x − 3)², at its minimum.
let private sound = {
    Layout = Layout.plain
    Leader = fun x y _ -> [ square (x - 1.0) + square (y - 3.0) ]
    Follower = fun x y -> [ square (y - x) ]
    Solver = fun x _ _ -> x
    At = 2.0, 2.0
    Gap = Some 0.0
    Tell = id
}

let private limited (limit: float -> int -> float) (scene: Scene) = {
    scene with
        Layout = Layout.withConstraints Upper 1 0 scene.Layout
        Leader = fun x y seed -> scene.Leader x y seed @ [ limit x seed ]
}

let private slack = limited (fun x _ -> x - 100.0)
let private alone (scene: Scene) = { scene with Layout = Layout.withSolver 1 false scene.Layout }
let private layouts = [ "plain", id; "under constraints", slack; "with a solver alone", alone ]

let private shaken (noise: float -> int -> float) (scene: Scene) = {
    scene with
        Leader =
            fun x y seed ->
                scene.Leader x y seed |> List.mapi (fun k value -> if k = 0 then value + noise x seed else value)
}

let private contextOf (scene: Scene) : Context = {
    Task = Problem.from [| 0.0 |] [| 0.0 |]
    Callable = Everywhere
    Layout = scene.Layout
    Aim = Goal.Minimum
    Role = Whole
    Wanted = None
    Fallen = 0.0
    Earlier = []
    Spent = 0.0
    Left = 10_000.0
    Responses = infinity
    Solves = Allowance.MostSolves
    Exploration = Briefly
    Key = Key.ofSeed 1
}

let private candidateOf (scene: Scene) =
    let x, y = scene.At
    let hints (level: Level) =
        let reply = Array.ofList (if level.IsUpper then scene.Leader x y 7 else scene.Follower x y)
        Candidate.hintsOf (NoiseTest.untested Noise.Exact reply) reply
    let answer = { X = [| x |]; Y = [| y |]; UpperValue = (scene.Leader x y 7).Head; Stationarity = None }
    scene.Tell {
        Candidate.bare (BasePoint.create (contextOf scene) 7 ([| x |], [| y |])) hints (Description.create "" [] answer) with
            Fall = 8.0
            FollowerBias = Some 0.0
            IsAnswered = true
    }

let private answered (scene: Scene) ask =
    let reply (point: Point) =
        match point.Level with
        | Upper -> Array.ofList (scene.Leader point.X[0] point.Y[0] point.Seed)
        | Lower -> Array.ofList (scene.Follower point.X[0] point.Y[0])
        | Respond -> [| scene.Solver point.X[0] point.Y[0] point.Seed |]
    Statements.answerWith (Statements.rowsFor scene.Layout reply) ask

let private judged scene =
    let context, candidate = contextOf scene, candidateOf scene
    let moves = {
        InY =
            Some {
                Lengths = [| 1.0 |]
                Axes = [| 0 |]
                Directions = [||]
                ProjectY = id
                FollowerGap = 0.0
                Indifference = 0.0
                ResolvesTies = false
            }
            |> Option.filter (fun _ -> scene.Layout.HasLowerCost)
        Respond = fun _ step -> let x = fst scene.At + step[0] in Done(Some([| x |], [| snd scene.At + step[0] |]))
        Abreast = 4
        Corrected = Correction.none
        Steps = [||]
        Softest = fun _ -> [||]
        Penalties = fun level -> Array.create (Layout.outputs level scene.Layout - 1) 100.0
    }
    let polled =
        Referee.poll context { Claim.reached with PredictedGap = scene.Gap } moves candidate
        |> answered scene
    Referee.conclude context polled |> answered scene

let private report (scene: Scene) = snd (judged scene)

let private witness (scene: Scene) =
    let evidence, report = judged scene
    evidence.Witness |> Option.defaultWith (fun () -> failtest $"it ended as {report.Reason}")

/// The names of the checks that are refuted.
let private refuted (scene: Scene) =
    (report scene).Assessed.Checks |> List.filter _.Finding.IsRefuted |> List.map _.Check

let private ends reason scene =
    Expect.equal (report scene).Reason reason "the reason"

let private assessed occasion scene =
    Referee.assess (contextOf scene) occasion 800 (candidateOf scene) |> answered scene

let tests =
    testList "referee" [
        for name, stated in layouts do
            testList name [
                test "a sound answer is upheld" { ends Stop.Converged (stated sound) }
                test "a lower pair refutes it, whatever the model predicts" {
                    Expect.isTrue (witness (stated { sound with At = 1.5, 1.5 })).IsBetterPair "the witness"
                    ends Stop.Stalled (stated { sound with At = 1.5, 1.5 })
                }
                test "rising polls are not enough without a small predicted gap" {
                    for gap in [ None; Some 1e-3 ] do
                        ends Stop.Stalled (stated { sound with Gap = gap })
                }
                test "nor where noise hides more than the tolerance" {
                    let jitter (x: float) _ = 0.01 * Statements.normal 0 (hash x)
                    let steep = { sound with Leader = fun x _ _ -> [ 1e5 * square (x - 2.0) ] }
                    ends Stop.Stalled (stated (shaken jitter steep))
                }
                test "noise in one scenario of five is found" {
                    let misses = [
                        for offset in 0..39 do
                            let rare (x: float) seed =
                                if (seed + offset) % 5 = 0 && seed <> 7 then x else 0.0
                            if (report (stated (shaken rare sound))).Reason.IsConverged then
                                offset
                    ]
                    Expect.isEmpty misses "converged"
                    Expect.isTrue
                        (witness (stated (shaken (fun x seed -> if seed % 5 = 0 then x else 0.0) sound))).IsNoisier
                        "the witness"
                }
                test "a plateau is no minimum" {
                    let found = report (stated { sound with Leader = fun _ _ _ -> [ 1.0 ] })
                    Expect.equal
                        (found.Reason, found.Assessed.Warnings)
                        (Stop.Stalled, [ Warning.LeaderFlat ])
                        "the report"
                }
                test "a target needs room for the noise" {
                    let noisy = stated (shaken (fun _ -> Statements.normal 0) sound)
                    let found = (assessed Looking noisy).Assessed
                    Expect.isFalse
                        (assessed (Aiming(found.Answer.UpperValue + found.StandardError.Value)) noisy)
                            .Reason.IsTargetReached
                        "within the noise"
                    Expect.isTrue (assessed (Aiming 3.0) noisy).Reason.IsTargetReached "far beyond it"
                }
            ]
        test "the ceiling on ψ has room for the noise in the search's values" {
            let latest = [| 1.0; 3.0; 1.0; 3.0 |]
            let candidate = { candidateOf sound with Latest = { Uppers = latest; Lagrangians = latest } }
            Expect.isGreaterThan (Interval.ceiling candidate).Value 3.0 "the ceiling"
        }
        test "a lower y refutes the follower" {
            let off = { sound with Follower = fun x y -> [ square (y - x - 0.5) ] }
            Expect.isTrue (witness off).IsBetterY "the witness"
            Expect.equal (report off).Assessed.Warnings [ Warning.FollowerNotConvex ] "the warnings"
        }
        test "a follower that falls for ever has diverged" {
            ends Stop.Diverged { sound with Follower = fun _ y -> [ -y ] }
        }
        test "a flat follower is named, and bounds no error" {
            let found = report { sound with Follower = fun x _ -> [ x ] }
            Expect.equal
                (found.Reason, found.Assessed.Warnings, found.Assessed.Margin)
                (Stop.Stalled, [ Warning.FollowerFlat ], None)
                "the report"
        }
        test "a broken constraint is measured in the answer's lengths, not the search's" {
            let far (candidate: Candidate) = {
                candidate with
                    BasePoint = { candidate.BasePoint with Sizes = [| 1e7 |], [| 1e7 |] }
            }
            let scene = { limited (fun x _ -> x - 1.5) sound with Tell = far }
            Expect.equal (assessed (Ending Stop.EvaluationLimit) scene).Reason Stop.Infeasible "the reason"
            Expect.isTrue (witness (limited (fun x _ -> 1e-3 + 1e3 * square (x - 2.0)) sound)).IsViolated "the witness"
        }
        test "a noisy constraint is the mean of fresh scenarios" {
            let found =
                (assessed Looking (limited (fun _ seed -> 10.0 * Statements.normal 0 seed - 50.0) sound))
                    .Found.Constraints.Head
            Expect.isLessThan found.StandardError.Value 1.0 "its error"
            near (4.0 * found.StandardError.Value) -50.0 found.Value
        }
        test "an answer that is above the start gives way to it" {
            let from (candidate: Candidate) = { candidate with First = Some(([| 1.9 |], [| 1.9 |]), Correction.none) }
            let ended at =
                (assessed (Ending Stop.EvaluationLimit) {
                    shaken (fun x seed -> x * Statements.normal 0 seed) sound with
                        At = at, at
                        Tell = from
                })
                    .Assessed.Answer.X
            Expect.equal (ended 4.0, ended 2.0) ([| 1.9 |], [| 2.0 |]) "x"
        }
        test "a set of scenarios that cannot show ψ to rise is too small" {
            let averaging (count: int) (candidate: Candidate) = {
                candidate with
                    MeanOf = count
                    Hints =
                        fun level -> { candidate.Hints level with Assumed = NoiseTest.untested Noise.Seeded [| 0.0 |] }
            }
            let noisy = shaken (fun x seed -> 5.0 * x * Statements.normal 0 seed) sound
            Expect.isTrue (witness { noisy with Tell = averaging 8 }).IsTooFewScenarios "the witness"
            ends Stop.Converged { noisy with Tell = averaging 2000 }
        }
        test "rare scenarios refute an answer only if they favour another x" {
            let seeded (candidate: Candidate) = {
                candidate with
                    Hints =
                        fun level -> { candidate.Hints level with Assumed = NoiseTest.untested Noise.Seeded [| 0.0 |] }
            }
            let finding (loss: float -> float) =
                let rare x seed =
                    if Key.uniform (Key.ofSeed seed) < 0.05 then loss x else 0.0
                let scene = {
                    shaken rare { sound with Leader = fun x _ _ -> [ square (x - 2.0) ] } with
                        Tell = seeded
                }
                { Evidence.start Claim.reached (candidateOf scene) with Allowed = 2400 }
                |> Measurements.start (contextOf scene)
                |> Ask.bind (snd >> Measurements.rareScenarios (contextOf scene))
                |> answered scene
                |> fst
            Expect.isTrue (finding (fun x -> 400.0 * square (x - 5.0))).IsRefuted "a loss that x can lower"
            Expect.isTrue (finding (fun _ -> 3600.0)).IsPassed "a loss that it cannot"
        }
        test "a kink at the follower's answer is told from a sharp curve" {
            let finding (cost: float -> float) =
                let scene = { sound with Follower = fun x y -> [ cost (y - x) ] }
                { Evidence.start Claim.reached (candidateOf scene) with Allowed = 100 }
                |> FollowerChecks.smooth (contextOf scene)
                |> answered scene
                |> fst
            Expect.isTrue (finding abs).IsRefuted "the kink"
            Expect.isTrue (finding (fun gap -> 1e4 * square gap)).IsPassed "the curve"
        }
        test "a few evaluations still tell that there is noise, and its kind" {
            let fresh = Random 1
            let kind (noise: int -> float) =
                let scene = shaken (fun _ -> noise) sound
                let found = Referee.assess (contextOf scene) Looking 9 (candidateOf scene) |> answered scene
                (fst found.Assessed.NoiseFound.Value).Kind
            Expect.equal
                (List.map kind [ (fun _ -> 0.0); Statements.normal 0; (fun _ -> fresh.NextDouble()) ])
                [ Noise.Exact; Noise.Seeded; Noise.Fresh ]
                "the kinds"
        }
        test "a sample that has missed a rare event does not deny it" {
            let seen (candidate: Candidate) =
                let noise = { NoiseTest.assumed Noise.Seeded 2.0 with Scatter = 0.4 }
                {
                    candidate with
                        Hints = fun level -> { candidate.Hints level with Assumed = { Each = [| noise |] } }
                }
            let found = Referee.assess (contextOf sound) Looking 4 (seen (candidateOf sound)) |> answered sound
            Expect.isNone found.Assessed.Margin "the margin"
        }
        test "the interval of a skewed cost holds its mean 19 times in 20" {
            let scene, runs = shaken (fun _ seed -> exp (1.3 * Statements.normal 0 seed)) sound, 2_000
            let holds (run: int) =
                let context = { contextOf scene with Key = Key.ofSeed run }
                let found = (Referee.assess context Looking 400 (candidateOf scene) |> answered scene).Assessed
                abs (found.Answer.UpperValue - (2.0 + exp (1.3 * 1.3 / 2.0))) <= found.Margin.Value
            let share = float (List.filter holds [ 1..runs ]).Length / float runs
            near (3.0 * sqrt (0.95 * 0.05 / float runs)) 0.95 share
        }
        test "the interval holds the follower's error" {
            // With w = f_y / g_yy, the correction is w·g_y.
            let difference _ (y: float[]) = [|
                for side in [ 1.0; -1.0 ] -> [| -side * 0.9 / 2e-3 |], [| y[0] + side * 1e-3 |]
            |]
            let found =
                (assessed Looking {
                    sound with
                        At = 2.0, 2.1
                        Tell = fun candidate -> { candidate with Correction = difference }
                })
                    .Assessed
            near found.Margin.Value 2.0 found.Answer.UpperValue
        }
        test "a solver that stops short is no reason to converge, or to reach a target" {
            let short =
                alone {
                    sound with
                        At = 2.0, 2.8
                        Solver = (fun x warm _ -> warm + 0.1 * (x - warm))
                        Leader = fun x y _ -> [ 1e3 * square (x - 2.0) + square (y - 3.0) ]
                }
            ends Stop.Stalled short
            Expect.isFalse (assessed (Aiming 0.5) short).Reason.IsTargetReached "the target"
        }
        test "a solver that is random in one scenario of five is found" {
            Expect.isTrue
                (witness (alone { sound with Solver = fun x _ seed -> if seed % 5 = 0 then x + 1.0 else x })).IsNoisier
                "the witness"
        }
        test "each doubt is laid to the check that found it" {
            let rare (x: float) seed = if seed % 5 = 0 then x else 0.0
            for scene, names in
                [
                    sound, []
                    { sound with Follower = fun x y -> [ square (y - x - 0.5) ] }, [ "follower-poll" ]
                    { sound with At = 1.5, 1.5 }, [ "leader-poll" ]
                    { sound with Gap = Some 1e-3 }, [ "predicted-gap" ]
                    shaken rare sound, [ "noise" ]
                    alone { sound with Solver = fun x _ seed -> if seed % 5 = 0 then x + 1.0 else x }, [ "solver" ]
                    limited (fun x _ -> 1e-3 + 1e3 * square (x - 2.0)) sound, [ "constraints" ]
                ] do
                Expect.equal (List.truncate 1 (refuted scene)) names "the first refuted check"
        }
        test "a run that is cut short says that it was not polled" {
            let checks = (assessed (Ending Stop.EvaluationLimit) sound).Assessed.Checks
            let passed = checks |> List.filter _.Finding.IsPassed |> List.map _.Check
            Expect.equal
                (passed, checks.Head.Check, checks.Head.Finding.IsSkipped)
                ([ "noise"; "follower-solved" ], "follower-poll", true)
                "the checks"
        }
    ]
