/// The x that may be asked for: each variable has a value that it takes, and the known constraints hold.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Admissible

/// The moves that one repair may make, for each variable.
[<Literal>]
let private Moves = 16

/// An x with its real variables moved onto the known constraints. None if they alone cannot meet those.
let settled (variables: Variable[]) (region: Region) (x: float[]) : float[] option =
    match region with
    | CutBox cut when not (Cut.admits cut x) -> Cut.tryNearest { cut with Hull = Variable.holding variables x } x
    | _ -> Some x

/// The values to which a repair may move a variable: 1, 2, 4 and more places each way, or any other choice.
let private leaps (variable: Variable) (value: float) : seq<float> =
    let towards (side: float) =
        Seq.initInfinite (fun k -> Variable.moved variable value (side * pown 2.0 k))
        |> Seq.takeWhile (fun own -> abs own < 1e15)
        |> Seq.append [ value ]
        |> Seq.pairwise
        |> Seq.takeWhile (fun (before, own) -> own <> before)
        |> Seq.map snd
    if variable.Takes.IsChoices then
        Variable.adjacent variable value
    else
        Seq.append (towards -1.0) (towards 1.0)

/// An x near a point that may be asked for. While the real variables cannot meet the known constraints, another moves
/// so as to break them less. None if no such move is left.
let nearest (variables: Variable[]) (region: Region) : float[] -> float[] option =
    let canonical = Variable.canonical variables
    let rec repaired (cut: Cut) (left: int) (x: float[]) =
        let broken, key = Cut.violations cut >> Array.sum, Key.ofPoint (x, [||]) (Key.ofSeed left)
        let mended () =
            let before = broken x
            Array.init x.Length id
            |> Array.sortBy (fun i -> Key.seed (Key.child i key))
            |> Seq.collect (fun i ->
                leaps variables[i] x[i] |> Seq.map (fun value -> canonical (Array.updateAt i value x)))
            |> Seq.tryFind (fun other -> broken other < before)
        settled variables region x
        |> Option.orElseWith (fun () -> if left = 0 then None else mended () |> Option.bind (repaired cut (left - 1)))
    if Array.forall _.Takes.IsReal variables then
        Region.project region >> Some
    else
        Array.map2 Variable.nearest variables
        >> canonical
        >> match region with
           | CutBox cut -> repaired cut (Moves * variables.Length)
           | _ -> Some

/// A point at random. Where a variable has no bound, it lies within `extent` times the size of its start.
let scattered (variables: Variable[]) (extent: float) (key: Key) : float[] =
    let draw (i: int) (one: Variable) =
        let at, share = Variable.coordinate one one.Origin, Key.uniform (Key.child i key)
        let edge (side: float) (bound: float) =
            match Variable.coordinate one bound with
            | own when abs own = infinity -> at + side * extent * max 1.0 (abs at)
            | own -> own + (if one.Takes.IsReal || one.IsLogarithmic then 0.0 else side / 2.0)
        Variable.value one (edge -1.0 one.Least + share * (edge 1.0 one.Most - edge -1.0 one.Least))
    Array.mapi draw variables

/// So many tries at such points, ever further out.
let anywhere (variables: Variable[]) (region: Region) (tries: int) (key: Key) : seq<float[]> =
    Seq.init tries (fun k -> scattered variables (sqrt (float (k + 1))) (Key.child k key))
    |> Seq.choose (nearest variables region)
    |> Seq.distinct
