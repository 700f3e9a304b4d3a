/// The answer of a run whose every start has led to a pair that the referee refutes: the best of those starts.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Fallback

/// The lowest feasible pair at the x of some pairs, with the follower solved from the y of each.
let private lowest (context: Context) (pairs: Pair list) : Ask<Pair option> =
    let starts = [| for _, y in List.truncate (if OwnSolver.isGiven context then 1 else pairs.Length) pairs -> y |]
    attempt {
        let! problem = GlobalProblem.measure context pairs.Head
        let valued (x: float[]) =
            attempt {
                let! best =
                    GlobalProblem.branches context problem GlobalConstants.RivalCloseness x starts
                    |> Ask.map Array.tryHead
                let! cost, violation = GlobalProblem.read problem problem.OfLeader x best.Reply
                return! Done(if violation = 0.0 then Some(cost, (x, best.Reply)) else None)
            }
        return!
            Ask.all (pairs |> List.map fst |> List.distinct |> List.map valued |> Array.ofList)
            |> Ask.map (Array.choose id >> Array.sortBy fst >> Array.tryHead >> Option.map snd)
    }

let private jumps: Notice =
    Notice(
        "follower-jumps",
        "Every run ended where the follower has a better y elsewhere, so the answer is the best of their starts. "
        + "The follower seems to jump near the minimum: search globally."
    )

/// The report of a run that has ended infeasible, or where the follower has a better y. `starts` are the pairs that
/// it has started from. Any other report stays as it is.
let apply (context: Context) (starts: Pair list) (evidence: Evidence) (report: Report) : Ask<Report> =
    let hasJumped = evidence.Witness |> Option.exists _.IsElsewhere
    let answer = report.Assessed.Answer
    let stalled (pair: Pair) =
        (Evidence.movedTo pair (not (Candidate.isRandom evidence.Measured) || OwnSolver.isGiven context) evidence)
            .Measured
        |> Referee.assess context (Ending Stop.Stalled) (int (min context.Left (Tolerance.worthSpending context)))
        |> Ask.map (
            Verdicts.amended "local-runs" (CheckFinding.Refuted "No run ended at a pair that the checks uphold.")
        )
    if context.Aim.IsMinimum && not context.Role.IsPart && (hasJumped || report.Reason.IsInfeasible) then
        lowest (Context.part 0 context) ((answer.X, answer.Y) :: starts)
        |> Ask.bind (Option.fold (fun _ -> stalled) (Done report))
        |> Ask.map (fun own -> if hasJumped then { own with Found.Notices = jumps :: own.Found.Notices } else own)
    else
        Done report
