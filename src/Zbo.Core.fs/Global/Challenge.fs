namespace Zbo.Core

open Zbo.Core.GlobalConstants

/// What a global search of the follower's cost makes of an answer.
type internal Challenged = {
    /// A better answer, which has withstood such a search itself.
    Better: Branch option
    /// Answers elsewhere that are as good as the best.
    Ties: float[][]
    /// Whether the follower has other local optima.
    HasRivals: bool
    /// Where every local solve has ended, lowest first; and the difference in cost that counts as none.
    Optima: Branch[]
    Tie: float
}

/// The global search of the follower's cost at one x.
[<RequireQualifiedAccess>]
module internal Challenge =
    /// One more pass of smoothing, if the last one left a window. It adds its centre to the others.
    let private smoothed
        (objective: BoxObjective<unit>)
        (count: int)
        (key: Key)
        (centres: SamplePoint<unit> list, window: Box option)
        : Ask<SamplePoint<unit> list * Box option> =
        match window with
        | Some within ->
            Smoothing.pass objective count key within
            |> Ask.map (fun (_, centre, next) -> Option.toList centre @ centres, next)
        | None -> Done(centres, None)

    /// The starts to solve from, y among them. Under noise one solve can cost as much as all the sampling, so a local run
    /// solves only from those that a ridge parts from y.
    let private worthSolving
        (context: Context)
        (problem: GlobalProblem)
        (model: LevelModel)
        (objective: BoxObjective<unit>)
        (y: float[], cost: float)
        (starts: float[][])
        : Ask<float[][]> =
        let line = FollowerPerVariable, GlobalProblem.roughness problem model cost
        if context.Role.IsPart || not model.Errors.IsRandom then
            Done(Array.append [| y |] starts)
        else
            Ask.all (starts |> Array.map (BoxObjective.hasRidge objective line (Key.child -1 context.Key) y))
            |> Ask.map (Dense.indicesOf >> Array.map (Array.get starts))

    /// The follower's local optima from the places that look promising; and how much its cost varies.
    let private rivals
        (context: Context)
        (problem: GlobalProblem)
        (model: LevelModel)
        (x: float[], y: float[], cost: float)
        (known: float[][])
        (effort: int)
        : Ask<Branch[] * float> =
        let box, count = GlobalProblem.boxOf InY problem, effort * FollowerPerVariable * (y.Length + 1)
        let objective = {
            Extent = box
            Look = fun _ place -> GlobalProblem.height problem model x place |> Attempt.map (fun height -> height, ())
            Abreast = System.Int32.MaxValue
        }
        // At a minimum of a worst case, one more peak than there are variables may be equally high.
        let onLine, fromDips =
            if problem.IsZeroSum then
                max FollowerOnLine (OnAllLines / y.Length), FollowerStarts + 2 * x.Length
            else
                FollowerOnLine, FollowerStarts
        // A local run pays for no more than the lines and one sample show.
        let passes, atRandom = if context.Role.IsPart then Passes, FollowerStarts else 1, 0
        let key (part: int) = Key.child part context.Key
        ask {
            let! dips = BoxObjective.scan objective (y, cost) onLine (key 0)
            and! sample, centre, window = Smoothing.pass objective count (key 1) box
            let! centres, _ =
                Ask.repeat
                    (passes - 1)
                    (fun index -> smoothed objective count (key (4 + index)))
                    (Option.toList centre, window)
            let localMinima = BoxObjective.localMinima box 2 sample
            let starts =
                Array.concat [
                    Array.concat [
                        Array.truncate fromDips dips
                        Array.truncate FollowerStarts localMinima
                        Array.ofList centres
                    ]
                    |> Array.map _.Place
                    Sample.latinHypercube box atRandom (key 2)
                    known
                ]
                |> Array.filter (fun start -> BoxObjective.distance box start y > SameBasin)
            let! found =
                worthSolving context problem model objective (y, cost) starts
                |> Ask.bind (GlobalProblem.branches (Context.part 3 context) problem RivalCloseness x)
            // Near a pole the model's span is huge, and so is most of a sample of a steep cost.
            let low =
                Array.tryItem (sample.Length / 10) sample
                |> Option.fold (fun _ one -> abs (one.Merit - cost)) infinity
            return found, min low (Sqp.scale problem.Domain (LevelModel.cost model).Hessian model)
        }

    /// Searches for a better answer than y. One in y's own basin counts only if y is not known to be solved.
    let run
        (context: Context)
        (problem: GlobalProblem)
        (known: float[][])
        (x: float[], y: float[])
        (isSolved: bool)
        : Ask<Challenged> =
        let isElsewhere (own: float[]) (rival: Branch) =
            BoxObjective.distance (GlobalProblem.boxOf InY problem) own rival.Reply > SameBasin
        let isRugged (found: Branch[]) =
            let isFirst (k: int) =
                found[.. k - 1]
                |> Array.forall (fun other ->
                    isElsewhere other.Reply found[k] && other.Cost < found[k].Cost - FollowerTie * abs other.Cost)
            (Array.filter isFirst (Array.init found.Length id)).Length >= Rugged
        // The line through a better answer would be the same, and all its peaks are solved.
        let isOneLine = problem.IsZeroSum && y.Length = 1
        let rec from (model: LevelModel) (left: int) (effort: int) (sofar: Challenged) =
            let own = sofar.Better |> Option.fold (fun _ better -> better.Reply) y
            ask {
                let! costs = GlobalProblem.judged problem Lower x own
                and! height = GlobalProblem.height problem model x own
                let! found, span =
                    rivals (Context.part left context) problem model (x, own, defaultArg height infinity) known effort
                let others =
                    found |> Array.filter (fun rival -> isElsewhere own rival || not (isSolved || sofar.Better.IsSome))
                let! gains =
                    Ask.all [|
                        for rival in others ->
                            GlobalProblem.judged problem Lower x rival.Reply |> Ask.map (Vec.subtract costs)
                    |]
                let tie = FollowerTie * span + GlobalProblem.noiseBound problem model (Probes.meanOfFinite costs)
                let judged = Array.zip others gains
                let next = {
                    sofar with
                        HasRivals = sofar.HasRivals || Array.exists (isElsewhere own) found
                        Optima = Array.append sofar.Optima found |> Array.sortBy _.Cost
                        Tie = tie
                }
                match judged |> Array.tryFind (snd >> Sample.isAbove tie) with
                | Some(better, _) when left > 0 && isElsewhere own better && not isOneLine ->
                    return! from model (left - 1) effort { next with Better = Some better }
                | Some(better, _) -> return { next with Better = Some better }
                | None when effort < Effort && isRugged found -> return! from model (left - 1) Effort next
                | None ->
                    // Noise makes any y near the best seem to tie, and the leader would take the luckiest.
                    let isTie (rival: Branch, gain: float[]) =
                        isElsewhere own rival && not model.Errors.IsRandom && Probes.meanOfFinite gain >= -tie
                    return {
                        next with
                            Ties = judged |> Array.filter isTie |> Array.map (fun (rival, _) -> rival.Reply)
                    }
            }
        let unopposed = { Better = None; Ties = [||]; HasRivals = false; Optima = [||]; Tie = 0.0 }
        problem.OfFollower |> Option.fold (fun _ model -> from model MostMoves 1 unopposed) (Done unopposed)
