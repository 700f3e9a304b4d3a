namespace Zbo.Core

/// A run as the caller has stated it. `Create` makes its scheme for any start, with what is known of ψ from before.
[<NoEquality; NoComparison>]
type internal Launch = {
    Create: Problem * Recalled list -> Scheme<obj>
    Given: Problem
    Kinds: Variables
    /// Whether x is sought, so that the run may start elsewhere.
    IsSearch: bool
}

/// Opening a run: checking what is to be reused, and choosing the start.
[<RequireQualifiedAccess>]
module internal Launch =
    /// A typed value may be off by its last digit, and by this share of how far the table's values lie apart.
    [<Literal>]
    let private Typed = 1e-2

    let private changed: Notice =
        Notice(
            "reuse-changed",
            "The model no longer gives the replies that were to be reused, so the run has used none of them."
        )

    /// Opens at the best earlier pair, at the stated start, or where the follower has no answer at those, anywhere.
    let private anywhere
        (launch: Launch)
        (stated: Scheme<obj>)
        (earlier: Recalled list)
        (best: Pair option)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let problem = launch.Given
        let create (x: float[]) (ruledOut: float[] list) =
            let y = best |> Option.filter (fst >> (=) x) |> Option.fold (fun _ -> snd) problem.StartY
            match earlier @ [ for own in ruledOut -> { Where = own; Read = [||]; IsMeasured = false } ] with
            | [] -> stated
            | known -> launch.Create({ problem with StartX = x; StartY = y }, known)
        seq {
            yield! Option.toList (Option.map fst best)
            problem.StartX
            if launch.IsSearch && problem.StartX.Length <= Layout.MostVariables then
                yield!
                    Admissible.anywhere
                        (Variables.leaders problem launch.Kinds)
                        problem.XRegion
                        Outset.Tries
                        (Key.child -2 stated.RunKey)
        }
        |> Outset.anywhere create

    /// ψ at an x by the caller's solver, with the leader's constraints.
    let private valued (stated: Scheme<obj>) (x: float[]) (turn: int) : Ask<float[] option> =
        let seed = Key.seed (Key.child (-3 - turn) stated.RunKey)
        OwnSolver.respond seed x stated.Task.StartY
        |> Attempt.bind (fun y ->
            Ask.points [| { Level = Upper; X = x; Y = y; Seed = seed } |]
            |> Ask.map (Some >> Option.filter Vec.isFinite))

    /// Whether the model has changed, by the first and the last recorded call of each level that may still be made, or
    /// by the first and the last such plan.
    let private hasChanged (stated: Scheme<obj>) (isAllowed: float[] -> bool) (reuse: Reuse) : Ask<bool> =
        let ends (items: 'T[]) =
            if items.Length > 2 then [| items[0]; Array.last items |] else items
        let isOpen (call: Call) =
            Vec.isFinite call.Replied
            && isAllowed call.Asked.X
            && Problem.clampY stated.Task call.Asked.Y = call.Asked.Y
        let again (call: Call) (_: int) =
            Ask.points [| call.Asked |] |> Ask.map (Some >> Option.filter Vec.isFinite)
        let spread =
            Typed
            * Vec.largest (Sample.finite (Array.map snd reuse.Plans) |> Array.pairwise |> Array.map ((<||) (-)))
        let rounding (value: float) =
            [ 0..15 ]
            |> List.tryFind (fun digits -> System.Math.Round(value, digits) = value)
            |> Option.fold (fun _ digits -> pown 0.1 digits / 2.0) 0.0
        Ask.all [|
            for level in [ Upper; Lower; Respond ] do
                for call in ends (Reuse.ofLevel level reuse.Recorded |> Array.filter isOpen) ->
                    Recheck.hasChanged level 0.0 call.Replied (again call)
            // Only a solver gives ψ for a few calls.
            if Layout.hasSolver stated.Layout then
                for x, value in
                    ends (reuse.Plans |> Array.filter (fun (x, value) -> isAllowed x && System.Double.IsFinite value)) ->
                    Recheck.hasChanged Upper (spread + rounding value) [| value |] (valued stated x)
        |]
        |> Ask.map (Array.contains true)

    let private noting
        (change: Findings -> Findings)
        (scheme: Scheme<obj>, replies: FirstReplies)
        : Scheme<obj> * FirstReplies =
        let appraise (occasion: Occasion) (allowed: int * int) =
            scheme.Appraise occasion allowed
            >> Ask.map (fun report -> { report with Found = change report.Found })
        { scheme with Appraise = appraise }, replies

    /// An opening, and the run that follows it, with no call in a record paid for again.
    let private recalling
        (given: Problem * Layout)
        (calls: Call[])
        (opening: Ask<(Scheme<obj> * FirstReplies) option>)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let recall, answer = Recall.create given calls
        Ask.through answer recall opening
        |> Ask.map (fun (found, left) ->
            found |> Option.map (fun (scheme, replies) -> Recall.scheme (left, answer) scheme, replies))

    /// Opens on calls and plans that have passed their check. With a solver the stated start competes with them.
    let private reusing
        (launch: Launch)
        (stated: Scheme<obj>)
        (isAllowed: float[] -> bool)
        (reuse: Reuse)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let given, start = (launch.Given, stated.Layout), launch.Given.StartX
        let all = Reuse.recalled given reuse
        let isNew =
            launch.IsSearch
            && Layout.hasSolver stated.Layout
            && all |> List.forall (fun (one, _, _) -> one.Where <> start)
        ask {
            let! atStart = if isNew then valued stated start 0 else Done None
            let known =
                [
                    for read in Option.toList atStart ->
                        { Where = start; Read = read; IsMeasured = true }, launch.Given.StartY, [| read |]
                ]
                @ all
            let rank = Reuse.rank stated.Layout known
            let ranked =
                known
                |> List.filter (fun (one, _, _) -> one.Read.Length > 0)
                |> List.sortBy (fun (_, _, replies) -> rank replies)
            let best =
                ranked
                |> List.tryFind (fun (one, _, _) -> launch.IsSearch && isAllowed one.Where)
                |> Option.map (fun (one, y, _) -> one.Where, Problem.clampY launch.Given y)
            let kept = Set [ for one, _, _ in List.truncate History.Capacity ranked -> one.Where ]
            let earlier =
                known
                |> List.map (fun (one, _, _) -> one)
                |> List.indexed
                |> List.filter (fun (k, one) -> k < History.Capacity || kept.Contains one.Where)
                |> List.map snd
            return! anywhere launch stated (List.distinctBy _.Where earlier) best |> recalling given reuse.Recorded
        }

    /// Starts a run under the gate.
    let start (budget: int64) (reuse: Reuse) (launch: Launch) : Run<obj> =
        let problem, stated = launch.Given, launch.Create(launch.Given, [])
        let afresh =
            lazy
                (anywhere launch stated [] None
                 |> (if Layout.hasSolver stated.Layout && problem.LowerNoise.IsExact then
                         recalling (problem, stated.Layout) [||]
                     else
                         id))
        let opening =
            if Reuse.count reuse = 0 then
                afresh.Value
            else
                let variables = Variables.leaders problem launch.Kinds
                let usable = Reuse.taken (problem, stated.Layout) (Variable.canonical variables) reuse
                let isAllowed (x: float[]) =
                    Array.map2 Variable.nearest variables x = x && Region.project problem.XRegion x = x
                hasChanged stated isAllowed usable
                |> Ask.bind (function
                    | true ->
                        afresh.Value
                        |> Attempt.map (noting (fun found -> { found with Notices = found.Notices @ [ changed ] }))
                    | false ->
                        reusing launch stated isAllowed usable
                        |> Attempt.map (noting (fun found -> { found with Reused = Reuse.count usable })))
        Gate.launchBy opening budget stated
