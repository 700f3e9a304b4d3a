/// Where the follower has several best answers, the leader's cost at the worst of them.
[<RequireQualifiedAccess>]
module internal Zbo.Core.FollowerTies

/// An ask in which the follower's reply is made from its own and the leader's at the same point.
let mixed (layout: Layout) (join: float[] -> float[] -> float[]) (asked: Ask<'T>) : Ask<'T> =
    let parts (point: Point) = [| point; { point with Level = Upper } |]
    Expansion.translate (layout, NeverPaid) (parts, fun _ _ replies -> join replies[0] replies[1]) asked

/// The follower's answers from some starts, once it dislikes the leader a little: so little that only ties give way.
let private spiteful (context: Context) (problem: GlobalProblem) (x: float[]) (starts: float[] list) : Ask<float[][]> =
    let follower, domain = problem.OfFollower.Value, problem.Domain
    let weight =
        Scales.ExactShare * Sqp.scale domain (LevelModel.cost follower).Hessian follower
        / LevelModel.span problem.OfLeader
    let join (lower: float[]) (upper: float[]) =
        Array.updateAt 0 (lower[0] - weight * upper[0]) lower
    let solve (y: float[]) =
        Follower.respond { Follower.create context domain with Closeness = GlobalConstants.RivalCloseness } (x, y)
    Ask.all [| for y in starts -> solve y |]
    |> mixed context.Layout join
    |> Ask.map (Array.choose (Option.map _.Reply))

/// No tie is better for the leader than the answer. One that is worse is reported, and refutes nothing.
let check (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let x, y = evidence.Measured.BasePoint.Centre
    let own = {
        Context.heldAt (x, y) (Context.part 10 context) with
            Layout = Layout.withSolver 0 true context.Layout
    }
    let compared () =
        attempt {
            let! problem = GlobalProblem.measure own (x, y)
            let matters = Poll.Near * LevelModel.span problem.OfLeader
            let! worse = surely (if matters > 0.0 then spiteful own problem x evidence.Ties.Around else Done [||])
            let all = Array.concat [ [| y |]; Array.ofList evidence.Ties.Around; worse ]
            let! costs = Attempt.all (all |> Array.map (GlobalProblem.read problem problem.OfLeader x))
            let sorted, here = Array.zip all (Array.map fst costs) |> Array.sortBy snd, fst costs[0]
            let clear = matters + GlobalProblem.roughness problem problem.OfLeader here
            let (best, least), (worst, most) = sorted[0], Array.last sorted
            if least < here - clear && not context.Role.IsPart then
                return
                    Evidence.movedTo (x, best) true evidence
                    |> Evidence.refute
                        "Another of the follower's best answers is better for the leader."
                        []
                        (Some(Elsewhere(x, best)))
            else
                return
                    CheckFinding.Passed,
                    {
                        evidence with
                            Ties.Worst = if most > here + clear then Some(TieFound(worst, most)) else None
                    }
        }
    let isPolled =
        evidence.Checks |> List.exists (fun one -> one.Check = "follower-poll" && one.Finding.IsPassed)
    if evidence.Ties.Around.IsEmpty then
        Done(
            (if isPolled then
                 CheckFinding.Passed
             else
                 CheckFinding.Skipped "No poll has looked for ties."),
            evidence
        )
    elif Candidate.isRandom evidence.Measured || x.Length + y.Length > Layout.MostVariables then
        Done(CheckFinding.Skipped "Ties are compared only without random noise, and among few variables.", evidence)
    else
        compared ()
        |> Ask.within (FollowerChecks.room evidence)
        |> Ask.map (Option.flatten >> Option.defaultValue (CheckFinding.Skipped Evidence.Unpaid, evidence))

/// What the result says of the ties.
let notices (evidence: Evidence) : Notice list = [
    if evidence.Ties.Worst.IsSome then
        Notice(
            "follower-tie",
            "The follower has a tie: other answers are as good for it, and worse for the leader. "
            + "The value takes the optimistic reading, and the worst tie gives the pessimistic one."
        )
]
