/// Tests of whether the exchange method suits a problem.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ZeroSum

open Zbo.Core.WorstCaseConstants

/// Whether the statement lets the follower's peaks be searched for. The height of the highest is one more variable.
let fits (context: Context) : bool =
    let problem = context.Task
    problem.YBox |> Option.exists (fun box -> Vec.isFinite box.Min && Vec.isFinite box.Max)
    && problem.StartX.Length + problem.StartY.Length < Layout.MostVariables
    && not (problem.XRegion.IsProjection || OwnSolver.isGiven context)

/// A level's replies at some y: for one x, and for another about a length away. Failed ones are NaN.
let private atTwo
    (context: Context)
    (problem: GlobalProblem)
    (model: LevelModel)
    (x: float[])
    (ys: float[][])
    : Ask<float[][][]> =
    let step =
        Scales.randomStep
            (GlobalProblem.boxOf InX problem)
            (Domain.inX problem.Domain problem.Domain.Lengths)
            x
            context.Key
    let other = Region.project context.Task.XRegion (Vec.add x step)
    Ask.all [|
        for own in [ x; other ] -> LevelModel.evaluate problem.Domain model (ys |> Array.map (Array.append own))
    |]

let private sample (context: Context) (problem: GlobalProblem) : float[][] =
    Sample.latinHypercube (GlobalProblem.boxOf InY problem) ComparedPoints (Key.child 0 context.Key)

/// Whether the follower's constraints ignore x, so that a y which is possible at one x is possible at all.
let hasFixedSet (context: Context) (problem: GlobalProblem) (x: float[]) : Ask<bool> =
    match problem.OfFollower with
    | Some model when context.Layout.OfLower.Total > 0 ->
        let noise = LevelModel.noise problem.Domain model
        let differs (one: float[]) (other: float[]) =
            Seq.init context.Layout.OfLower.Total ((+) 1)
            |> Seq.exists (fun k -> abs (one[k] - other[k]) > 2.0 * Sample.significant * noise[k])
        atTwo context problem model x (sample context problem)
        |> Ask.map (fun both -> not (Array.exists2 differs both[0] both[1]))
    | _ -> Done true

/// The factor by which, at one x, the leader's cost rises as the follower's falls. None if no line joins the two.
let private factorAt
    (problem: GlobalProblem)
    (follower: LevelModel)
    (uppers: float[][])
    (lowers: float[][])
    : float option =
    let f, g =
        Array.map2 (fun (upper: float[]) (lower: float[]) -> upper[0], lower[0]) uppers lowers
        |> Array.filter (fun (upper, lower) -> System.Double.IsFinite(upper + lower))
        |> Array.unzip
    let centred (values: float[]) =
        values |> Array.map ((+) -(Probes.meanOfFinite values))
    let factor = -(Vec.dot (centred f) (centred g)) / Vec.dot (centred g) (centred g)
    let noiseBound =
        GlobalProblem.roughness problem problem.OfLeader (Vec.largest f)
        + factor * GlobalProblem.roughness problem follower (Vec.largest g)
    let isOpposed =
        f.Length > ComparedPoints / 2
        && factor > 0.0
        && Vec.largest (centred f) > ClearVariation * noiseBound
        && Vec.largest (Vec.addScaled (centred f) factor (centred g))
           <= noiseBound + SqpConstants.Feasibility * Vec.largest f
    if isOpposed then Some factor else None

/// That factor, if two costs make a worst case that the exchange method can take, by their values at some y and at
/// random ones.
let factor (context: Context) (problem: GlobalProblem) (x: float[]) (known: float[][]) : Ask<float option> =
    match problem.OfFollower with
    | Some follower when fits context ->
        let ys = Array.append (Array.truncate ComparedPoints known) (sample context problem)
        ask {
            let! uppers = atTwo context problem problem.OfLeader x ys
            and! lowers = atTwo context problem follower x ys
            match Array.map2 (factorAt problem follower) uppers lowers with
            | [| Some own; Some _ |] ->
                return! hasFixedSet context problem x |> Ask.map (fun isFixed -> if isFixed then Some own else None)
            | _ -> return None
        }
    | _ -> Done None
