/// The checks that y is the follower's answer, without which the leader's cost there is not ψ.
[<RequireQualifiedAccess>]
module internal Zbo.Core.FollowerChecks

open Zbo.Core.GlobalConstants

/// The evaluations that an exact value at the answer, with its constraints, may take.
[<Literal>]
let private ForValue = 8

/// A search of y's box is reserved for if it takes no more than one part in so many of the budget.
[<Literal>]
let private BudgetParts = 5L

/// The evaluations that a check may take, which leave enough to measure the answer.
let room (evidence: Evidence) : int =
    if Candidate.isRandom evidence.Measured then
        max (evidence.Allowed / 2) (evidence.Allowed - Measurements.reserve System.Int64.MaxValue (Some true))
    else
        evidence.Allowed - ForValue

/// Solves the follower at an answer whose search had not.
let solved (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, pair = evidence.Measured, evidence.Measured.BasePoint.Centre
    let unsolved = CheckFinding.Refuted "The follower has not been solved at this x.", evidence
    let held =
        Domain.create context { candidate.BasePoint with Limits.OfX = { Min = fst pair; Max = fst pair } }
    if candidate.IsAnswered then
        Done(CheckFinding.Passed, evidence)
    elif
        (candidate.Hints Lower).Assumed.IsRandom
        || Domain.size held > Layout.MostVariables
        || room evidence <= 0
    then
        Done unsolved
    else
        Follower.respond { Follower.create (Context.part 8 context) held with Closeness = RivalCloseness } pair
        |> Ask.within (room evidence)
        |> Ask.map (function
            | Some(Some found) when found.IsOptimal && not found.Solved.Value.Errors.IsRandom ->
                CheckFinding.Passed, Evidence.movedTo (fst pair, found.Reply) true evidence
            | _ -> unsolved)

/// Why y's box is not searched in such a run, if it is not.
let private exemption (context: Context) : string option =
    let problem = context.Task
    if context.Role.IsPart then
        Some "y's whole box has not been searched at this x."
    elif OwnSolver.isGiven context then
        Some "The solver's answer is taken as the follower's."
    elif not (problem.YBox |> Option.exists (fun box -> Vec.isFinite box.Min && Vec.isFinite box.Max)) then
        Some "y has no finite bounds to search within."
    elif problem.StartX.Length + problem.StartY.Length > Layout.MostVariables then
        Some $"There are more than {Layout.MostVariables} variables."
    else
        None

/// About the evaluations that a search of y's box takes, its local solves included; or 0 where none is made.
let price (context: Context) (isRandom: bool) : int =
    let each = FollowerOnLine + 2 * FollowerPerVariable
    if (exemption context).IsSome then
        0
    else
        each * (context.Task.StartY.Length + 1) * (if isRandom then SearchScenarios else 1)

/// The evaluations of a budget that are kept back for it. A better answer is searched around once more.
let reserve (context: Context) (budget: int64) (isRandom: bool) : int =
    let wanted = 2 * price context isRandom
    if int64 wanted <= budget / BudgetParts then wanted else 0

/// No y in the whole box gives the follower a lower cost. One that does takes the answer's place.
let wholeBoxWithin (most: int) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, (x, y) = evidence.Measured, evidence.Measured.BasePoint.Centre
    let own, isRandom =
        Context.heldAt (x, y) (Context.part 9 context), (candidate.Hints Lower).Assumed.IsRandom
    let allowed = min most (int (Tolerance.worthSpending context))
    let skipped (why: string) = CheckFinding.Skipped why, evidence
    let read (found: Challenged) =
        match found.Better with
        | Some better ->
            Evidence.movedTo (x, better.Reply) (better.IsOptimal && not isRandom) evidence
            |> Evidence.refute
                "A y elsewhere in its box is better for the follower."
                []
                (Some(Elsewhere(x, better.Reply)))
        | None -> CheckFinding.Passed, { evidence with Ties.Around = evidence.Ties.Around @ List.ofArray found.Ties }
    match exemption context with
    | Some why -> Done(skipped why)
    | None when price context isRandom > allowed -> Done(skipped "The search would cost too much beside this run.")
    | None ->
        GlobalProblem.measure own (x, y)
        |> Attempt.bind (fun problem -> Challenge.run (Context.part 1 own) problem [||] (x, y) true |> surely)
        |> Ask.within allowed
        |> Ask.map (Option.flatten >> Option.fold (fun _ -> read) (skipped "The search could not be finished."))

let wholeBox (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    wholeBoxWithin (room evidence) context evidence

/// The follower's cost has no kink along any entry of y. Across one, the curvature grows as the distance shrinks.
let smooth (_: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let basePoint, hints = evidence.Measured.BasePoint, evidence.Measured.Hints Lower
    let (x, y), box, lengths = basePoint.Centre, basePoint.Limits.OfY, snd (Feasibility.lengths basePoint)
    let distances = [| Poll.Near; -Poll.Near; Poll.Middle; -Poll.Middle |]
    let free =
        y
        |> Array.mapi (fun j at -> min (at - box.Min[j]) (box.Max[j] - at) > Poll.Middle * lengths[j])
        |> Dense.indicesOf
    let at (k: int) =
        let j = free[k / 4] in Array.updateAt j (y[j] + distances[k % 4] * lengths[j]) y
    let read (costs: float[]) =
        let isKinked (ends: float[]) =
            let close, wide = ends[0] + ends[1] - 2.0 * costs[0], ends[2] + ends[3] - 2.0 * costs[0]
            close - 2.0 * Sample.noiseBound (Candidate.noise hints 0 costs[0]) >
                4.0 * abs wide * (Poll.Near / Poll.Middle) ** 2.0
        if costs[1..] |> Array.chunkBySize 4 |> Array.exists isKinked then
            Evidence.refute "The follower's cost has a kink at y." [ Unanswered OnKink ] None evidence
        else
            CheckFinding.Passed, evidence
    if 4 * free.Length >= room evidence then
        Done(CheckFinding.Skipped Evidence.Unpaid, evidence)
    else
        BasePoint.replies basePoint Lower (1 + 4 * free.Length) (fun k ->
            (x, (if k = 0 then y else at (k - 1))), basePoint.OwnSeed)
        |> Ask.map (Array.map Array.head >> read)
