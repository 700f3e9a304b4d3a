/// The first points of a search with integers. Every choice is among them, so that none is polished before all are tried.
[<RequireQualifiedAccess>]
module internal Zbo.Core.LatticeDesign

/// An x with a choice made, and with whatever other choices that one needs in order to exist.
let private choosing (variables: Variable[]) (index: int, value: float) (x: float[]) : float[] =
    let needs = Variable.conditions variables
    let rec enabled (from: float[]) (i: int) =
        let meet (own: float[]) (parent: int, values: float list) =
            enabled (if List.contains own[parent] values then own else Array.updateAt parent values.Head own) parent
        List.fold meet from needs[i]
    enabled (Array.updateAt index value x) index

/// The design around a start: each choice that brings variables of its own, with those at their starts; a Latin
/// hypercube; and a point for each choice that is still missing. Earlier points take the place of as many.
let create (variables: Variable[]) (context: Context) (x: float[]) (key: Key) : float[][] =
    let chart, earlier = Lattice.chart variables context x, [| for one in context.Earlier -> one.Where |]
    let all = [
        for i, one in Array.indexed variables do
            for k in 0 .. (Variable.words one).Length - 1 -> i, float k
    ]
    let add (design: float[][]) (index: int, value: float) =
        let pinned = { variables[index] with Least = value; Most = value }
        if
            Array.concat [ [| x |]; earlier; design ]
            |> Array.exists (Lattice.choices variables >> List.contains (index, value))
        then
            design
        else
            choosing variables (index, value) x
            |> Admissible.nearest (Array.updateAt index pinned variables) context.Task.XRegion
            |> Option.toArray
            |> Array.append design
    let brings (index: int, value: float) =
        Variable.conditions variables
        |> Array.exists (List.exists (fun (parent, values) -> parent = index && List.contains value values))
    let spread =
        (Explorer.designed chart x (max 0 (x.Length + 1 - earlier.Length)) key Explorer.start).Design
    List.fold add (Array.append (List.fold add [||] (List.filter brings all)) spread) all
