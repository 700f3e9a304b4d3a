/// A pair that a rival answer refutes may still point to an optimum: the last x on the way at which its own branch is
/// the follower's best, as in Mirrlees' problem.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Jump

open Zbo.Core.GlobalConstants

/// Solves from both answers at x. Gives the follower's best, whether that is on the own side, and the other's optimum.
let private contest
    (context: Context)
    (problem: GlobalProblem)
    (own: float[], rival: float[])
    (x: float[])
    : Ask<(float[] * bool * Branch option) option> =
    let distance = BoxObjective.distance (GlobalProblem.boxOf InY problem)
    GlobalProblem.branches context problem RivalCloseness (Region.project context.Task.XRegion x) [| own; rival |]
    |> Ask.map (fun found ->
        Array.tryHead found
        |> Option.map (fun best ->
            let other = found |> Array.tryFind (fun one -> distance one.Reply best.Reply > SameBasin)
            best.Reply, distance best.Reply own < distance best.Reply rival, other))

/// The last pair before the follower jumps on the way to a refuted one, and the rival there if it has a feasible one.
/// None if the refuted branch is not seen to be the best anywhere.
let locate
    (context: Context)
    (problem: GlobalProblem)
    (known: float[][])
    (x: float[], y: float[])
    (rival: float[])
    : Ask<((float[] * float[]) * Branch option) option> =
    let anchor (k: int) (at: float[]) =
        attempt {
            let! best, _, other =
                contest (Context.part k context) problem (y, rival) at
                |> Ask.map (Option.filter (fun (_, isOwn, _) -> isOwn))
            let! height = GlobalProblem.height problem problem.OfLeader at best
            return height, ((at, best), other)
        }
    let halve (k: int) (((near, own), other), (far, beyond)) =
        let middle = Vec.between near far 0.5
        contest (Context.part (-2 - k) context) problem (own, beyond) middle
        |> Ask.map (function
            | Some(best, true, rival) -> ((middle, best), rival), (far, beyond)
            | Some(best, false, _) -> ((near, own), other), (middle, best)
            | None -> ((near, own), other), (middle, beyond))
    attempt {
        let places =
            Array.append
                known
                (Sample.latinHypercube (GlobalProblem.boxOf InX problem) JumpAnchors (Key.child -1 context.Key))
            |> Array.map (Region.project context.Task.XRegion)
        let! _, first =
            Ask.all (Array.mapi anchor places) |> Ask.map (Array.choose id >> Array.sortBy fst >> Array.tryHead)
        return! Ask.repeat Halvings halve (first, (x, rival)) |> Ask.map (fst >> Some)
    }

/// A local run from a pair that keeps to its side of the jumps to some rivals, with its last cuts. It has converged
/// only if those are up to date where it ends.
let slide
    (context: Context)
    (problem: GlobalProblem)
    (allowed: float)
    (cuts: Branch list)
    (start: float[] * float[])
    : Ask<(LocalRun * Branch list) option> =
    let distance = BoxObjective.distance (GlobalProblem.boxOf InY problem)
    let rec from (left: int) (cuts: Branch list) (start: float[] * float[]) =
        attempt {
            let! opened = Cuts.start (Context.part left context) cuts start
            let! run = LocalRun.advance context (fun _ -> false) (allowed / float MostRuns) opened |> surely
            let x, y = LocalRun.pair run
            let! solved =
                Ask.all [|
                    for cut in cuts ->
                        GlobalProblem.follow (Context.part -left context) problem RivalCloseness x cut.Reply
                |]
                |> surely
            let isCurrent (cut: Branch) =
                Option.exists (fun (now: Branch) -> distance now.Reply cut.Reply < SettledCut)
            let rivals = solved |> Array.choose id |> Array.filter (fun now -> distance now.Reply y > SameBasin)
            if Seq.forall2 isCurrent cuts solved then
                return run, cuts
            elif left > 1 && rivals.Length > 0 then
                return! from (left - 1) (List.ofArray rivals) (x, y)
            else
                return { run with IsStale = true }, cuts
        }
    from MostRuns cuts start
