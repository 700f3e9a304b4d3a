/// The worst case among some cases alone, which is never above the true one: choosing those cases, and running Auto on them.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Relaxation

open Zbo.Core.WorstCaseConstants

let lengths (problem: GlobalProblem) : float[] =
    Domain.inX problem.Domain problem.Domain.Lengths

/// The cases for a run from a design. `earlier` are other y that have mattered, the likeliest first.
let choose (context: Context) (problem: GlobalProblem) (design: Design) (earlier: Case list) (isHeld: bool) : Cases =
    let n, m, box, layout =
        design.Choice.Length, design.Worst.Reply.Length, GlobalProblem.boxOf InY problem, context.Layout
    let spare = Layout.MostConstraints - layout.OfUpper.Total - layout.OfLower.Total
    // At a minimum n + 1 peaks may be active, and as many again may become so on the way.
    let most =
        if context.Aim.IsMinimum then
            min (2 * (n + 1 + design.Limits.Length)) (spare / (3 + layout.OfLower.Total))
        else
            1
    let isCorner (y: float[]) =
        y |> Array.mapi (fun j at -> at = box.Min[j] || at = box.Max[j]) |> Array.forall id
    let followed =
        Design.cases _.Peaks design
        |> List.indexed
        |> List.filter (fun (k, one) -> k = 0 || not (isCorner one.At))
        |> List.truncate (max 1 (min most (min MostFollowed (Layout.MostVariables - n - 1) / m)))
        |> List.map snd
    let keep (kept: Case list) (one: Case) =
        if Array.exists (Design.isSamePlace problem one.At) (Harm.places one.Harms kept) then
            kept
        else
            kept @ [ one ]
    let all = List.fold keep followed (List.truncate most (Design.cases _.Peaks design) @ earlier)
    {
        Followed = Array.ofList followed
        Anchors = all |> List.skip followed.Length |> List.truncate (2 * most - 2) |> Array.ofList
        IsHeld = isHeld
    }

/// One peak needs no restating, which leaves Auto all its searches.
let isPlain (cases: Cases) (radius: float) : bool =
    cases.All.Length = 1 && not cases.IsHeld && radius = infinity

let private trustRegion (problem: GlobalProblem) (radius: float) (x: float[]) : Box =
    let side (factor: float) =
        Box.clamp (GlobalProblem.boxOf InX problem) (Vec.addScaled x (factor * radius) (lengths problem))
    { Min = side -1.0; Max = side 1.0 }

/// About how much the worst case changes as each entry of x moves by its length.
let private span (context: Context) (problem: GlobalProblem) (design: Design) (ofX: float[]) : Ask<float> =
    let box, x = GlobalProblem.boxOf InX problem, design.Choice
    let moved (k: int) =
        Box.advance box x (Scales.randomStep box ofX x (Key.child k context.Key))
    let peaks = List.truncate 2 design.Peaks
    Ask.all [|
        for k, one in List.indexed (peaks @ peaks) ->
            GlobalProblem.read problem problem.OfLeader (moved k) one.Reply
            |> Attempt.map (fun (cost, _) -> cost - one.Value)
    |]
    |> Ask.map (fun changes ->
        List.find ((<) 0.0) [ Vec.largest (Array.choose id changes); abs design.Worst.Value; 1.0 ])

/// A run from a design. None if the black box fails there.
let launch
    (context: Context)
    (problem: GlobalProblem)
    (design: Design)
    (cases: Cases)
    (radius: float)
    : Ask<LocalRun option> =
    let x, ofX = design.Choice, Vec.scale (min 1.0 radius) (lengths problem)
    if isPlain cases radius then
        LocalRun.start context (x, design.Worst.Reply)
    else
        let t = design.Worst.Value
        span (Context.part -1 context) problem design ofX
        |> Ask.bind (fun length ->
            Epigraph.start
                context
                problem
                cases
                (trustRegion problem radius x)
                (Array.append x [| t |], Array.append ofX [| length |]))

/// The multipliers in such a run's report, once it has them all: the leader's constraints', and each case's weight.
let multipliers (context: Context) (cases: Cases) (radius: float) (report: Report) : (float[] * float[]) option =
    let all = [|
        for one in report.Found.Constraints do
            if one.Level.IsUpper then
                one.Multiplier
    |]
    if Array.contains None all then None
    elif isPlain cases radius then Some(Array.choose id all, [| 1.0 |])
    else Epigraph.split context cases (Array.choose id all)

/// A feasible x nearby at which the highest of the cases is lower by more than the slack. A restated run's own poll
/// moves x and t apart, so it cannot see this.
let lowerNearby (context: Context) (problem: GlobalProblem) (slack: float) (design: Design) : Ask<float[] option> =
    let box, x = GlobalProblem.boxOf InX problem, design.Choice
    let highest (at: float[]) =
        Attempt.all [| for one in design.Peaks -> GlobalProblem.read problem problem.OfLeader at one.Reply |]
        |> Attempt.map (fun each -> at, Array.max (Array.map fst each), snd each[0])
    let moved (distance: float, ray: float[]) =
        Box.advance box x (Vec.multiply (Vec.scale distance ray) (lengths problem))
        |> Region.project context.Task.XRegion
    attempt {
        let! _, height, violation = highest x
        let! polled =
            Array.allPairs [| Poll.Near; Poll.Middle |] (LeaderPoll.rays x.Length context.Key)
            |> Array.map (moved >> highest)
            |> Ask.all
            |> surely
        let least = height - slack - GlobalProblem.roughness problem problem.OfLeader height
        return!
            Array.choose id polled
            |> Array.filter (fun (_, there, broken) -> there < least && broken <= violation)
            |> Array.sortBy (fun (_, there, _) -> there)
            |> Array.tryPick (fun (at, _, _) -> Some at)
            |> Done
    }
